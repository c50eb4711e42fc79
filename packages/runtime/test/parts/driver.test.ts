import { setImmediate as nextTurn } from 'node:timers/promises';
import { createRoute, NEVER, type Route } from '@sealane/wire';
import { expect, test, vi } from 'vitest';
import { currentTime } from '../../src/clock.ts';
import { Driver } from '../../src/driver/driver.ts';
import { FlushScheduler } from '../../src/driver/flush-scheduler.ts';
import { eventually } from '../support/eventually.ts';

class ScriptedSession {
  route: Route;
  transmitRoute: Route;
  packets = 0;
  deadline = NEVER;
  events: any[] = [];
  handlePacket = vi.fn();
  handleTimeout = vi.fn(() => {
    this.deadline = NEVER;
  });
  abort = vi.fn(() => {
    this.packets = 1;
  });
  pollEvent = () => this.events.shift();
  nextDeadline = () => this.deadline;

  constructor(port: number) {
    this.route = this.transmitRoute = createRoute('127.0.0.1', '127.0.0.1', port);
  }

  pollTransmit() {
    if (this.packets === 0) return 0;
    this.packets--;
    return 100;
  }
}

function setUp() {
  const sessions = [new ScriptedSession(0), new ScriptedSession(1)];
  const sent: number[] = [];
  const socket: any = {
    receive() {},
    send: (batch: any) =>
      sent.push(...batch.routes.slice(0, batch.count).map((route: Route) => route.remotePort)),
  };
  const endpoint = {
    handlePacket(_packet: Uint8Array, _now: number, route: Route) {
      sessions[route.remotePort].handlePacket();
      return sessions[route.remotePort];
    },
    pollTransmit: () => 0,
    remove: vi.fn(),
  };
  const driver = new Driver<ScriptedSession>(endpoint, socket);
  const owners = sessions.map((session) => {
    const owner = { handleEvent: vi.fn(), handleClose: vi.fn() };
    return Object.assign(owner, { control: driver.add(session, session, owner) });
  });
  const receive = (index: number) => driver.handleDatagram(Buffer.of(0), sessions[index].route);
  return { sessions, owners, sent, endpoint, receive };
}

test('all that a tick asks for is flushed once, before the event loop goes on', async () => {
  const order: string[] = [];
  const scheduler = new FlushScheduler(() => order.push('flush'));
  setImmediate(() => order.push('next phase'));
  for (let count = 0; count < 3; count++) {
    scheduler.request();
    order.push(await 'request');
  }
  await nextTurn();
  expect(order).toEqual(['request', 'request', 'request', 'flush', 'next phase']);
});

test('a flush that always asks for another does not starve timers', async () => {
  let flushes = 0;
  let isStopped = false;
  const scheduler = new FlushScheduler(() => {
    if (++flushes < 1e6 && !isStopped) scheduler.request();
  });
  scheduler.request();
  await new Promise((resolve) => setTimeout(resolve, 1));
  isStopped = true;
  expect(flushes).toBeLessThan(1e6);
});

test('events are handled as each packet comes, before anything is flushed', () => {
  const { sessions, owners, sent, receive } = setUp();
  sessions[0].events.push({ type: 'data' });
  sessions[0].packets = 1;
  receive(0);
  expect(owners[0].handleEvent).toHaveBeenCalledOnce();
  expect(sent).toEqual([]);
});

test("one session's bulk does not hold back another's packet", async () => {
  const { sessions, sent } = setUp();
  sessions[0].packets = 1000;
  sessions[1].packets = 1;
  await eventually(() => sent.length).toBe(1001);
  expect(sent.indexOf(1)).toBeLessThanOrEqual(64);
});

test('a deadline that has moved later is not handled early', async () => {
  const { sessions, receive } = setUp();
  sessions[0].deadline = currentTime() + 5;
  await nextTurn();
  const later = currentTime() + 40;
  sessions[0].deadline = later;
  receive(0);
  await eventually(() => sessions[0].handleTimeout.mock.calls.length).toBe(1);
  expect((sessions[0].handleTimeout.mock.calls[0] as number[])[0]).toBeGreaterThanOrEqual(later);
});

test('an alarm for a timer that has since stopped costs the session no turn', async () => {
  const { sessions, receive } = setUp();
  await nextTurn();
  const first = currentTime() + 5;
  sessions[0].nextDeadline = vi.fn().mockReturnValueOnce(first).mockReturnValue(NEVER);
  const pollTransmit = vi.spyOn(sessions[0], 'pollTransmit');
  receive(0);
  await eventually(() => (sessions[0].nextDeadline as any).mock.calls.length).toBeGreaterThan(1);
  await nextTurn();
  expect(pollTransmit).toHaveBeenCalledOnce();
});

test('what an owner writes on an event that came of transmitting leaves in the same turn', async () => {
  const { sessions, owners, sent, receive } = setUp();
  await nextTurn();
  vi.spyOn(sessions[0], 'pollTransmit').mockImplementationOnce(() => {
    sessions[0].events.push({ type: 'ready' });
    return 0;
  });
  owners[0].handleEvent.mockImplementation(() => {
    sessions[0].packets = 1;
    owners[0].control.wake();
  });
  receive(0);
  await eventually(() => owners[0].handleEvent.mock.calls.length).toBe(1);
  expect(sent).toEqual([0]);
});

test("a session's last packets leave before its owner hears that it has closed", () => {
  const { sessions, owners, sent, endpoint, receive } = setUp();
  let sentAtClose;
  owners[0].handleClose.mockImplementation(() => {
    sentAtClose = [...sent];
  });
  sessions[0].events.push({ type: 'closed' });
  sessions[0].packets = 2;
  receive(0);
  expect(sentAtClose).toEqual([0, 0]);
  expect(endpoint.remove).toHaveBeenCalledExactlyOnceWith(sessions[0]);
});

test.for(['handlePacket', 'pollEvent', 'pollTransmit', 'handleTimeout', 'handleEvent'])(
  'an exception from %s ends only that session',
  async (method) => {
    const { sessions, owners, sent, receive } = setUp();
    Object.assign(method === 'handleEvent' ? owners[0] : sessions[0], {
      [method]() {
        throw new TypeError('a bug');
      },
    });
    sessions[0].events.push({ type: 'data' });
    sessions[0].deadline = 0;
    sessions[1].packets = 1;
    receive(0);
    await eventually(() => owners[0].handleClose.mock.calls.length).toBe(1);
    expect(owners[0].handleClose.mock.calls[0][0]).toMatchObject({
      code: 'ERR_INTERNAL',
      cause: { message: 'a bug' },
    });
    expect(sessions[0].abort).toHaveBeenCalledOnce();
    await eventually(() => sent).toContain(1);
    expect(owners[1].handleClose).not.toHaveBeenCalled();
  },
);
