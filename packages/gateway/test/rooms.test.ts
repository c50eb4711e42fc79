import type { Channel } from '@sealane/runtime';
import { expect, test } from 'vitest';
import type { GatewayOptions } from '../src/index.ts';
import { PATIENCE, STACKS, startGateway } from './support.ts';

const KIB = 1024;

async function startRooms(options: Partial<GatewayOptions> = {}) {
  const gateway = await startGateway(options);
  async function join(stack: (typeof STACKS)[number], room = 'lobby', more = {}) {
    const channel = (await gateway.connectOver(stack, more)).openChannel(room);
    await expect.poll(() => channel.state, PATIENCE).toBe('open');
    return channel;
  }
  return { ...gateway, join };
}

async function sendNumbered(channel: Channel, count: number, size: number) {
  for (let number = 0; number < count; number++) {
    await channel.send(String(number).padEnd(size));
  }
}

/** Reads until `count` have come or the channel closes, and gives how many came in order. */
async function readNumbered(channel: Channel, count: number) {
  let expected = 0;
  for await (const message of channel) {
    expect(Number(message)).toBe(expected);
    if (++expected === count) break;
  }
  return expected;
}

async function firstRefusal({ peer }: Channel) {
  const { value: refusals } = await peer.channels().next();
  expect(refusals.label).toBe('sealane/refusals');
  return JSON.parse(await refusals.receive());
}

test('messages reach the other members unchanged on both stacks, and nobody else', async () => {
  const { join } = await startRooms();
  const members = [await join('webrtc'), await join('dtls-sctp'), await join('webrtc')];
  const elsewhere = [await join('dtls-sctp', 'Lobby'), await join('webrtc', 'Lobby')];
  const messages = ['\ufeffhé 🌊', '', new Uint8Array([0xff, 0]), new Uint8Array(0)];

  for (const sender of members) {
    for (const message of messages) await sender.send(message);
    await sender.send(`from ${members.indexOf(sender)}`);
    for (const receiver of members.filter((member) => member !== sender)) {
      for (const message of [...messages, `from ${members.indexOf(sender)}`]) {
        const received = (await receiver.receive())!;
        expect(typeof received === 'string' ? received : new Uint8Array(received)).toEqual(message);
      }
    }
  }
  await elsewhere[0].send('first');
  expect(await elsewhere[1].receive()).toBe('first');
});

test.each(STACKS)('what a member on %s sends just before leaving arrives', async (stack) => {
  const { join, connectOver } = await startRooms();
  const reader = await join('dtls-sctp');
  const peer = await connectOver(stack);
  void peer.openChannel('lobby').send('bye');
  expect(await peer.close()).toEqual({ delivered: true });
  expect(await reader.receive()).toBe('bye');
});

test('a burst of 8 MiB throws nobody out, though one member reads only afterwards', async () => {
  const { join } = await startRooms();
  const [sender, prompt, late] = [
    await join('dtls-sctp'),
    await join('webrtc'),
    await join('webrtc'),
  ];
  const [, count] = await Promise.all([
    sendNumbered(sender, 128, 64 * KIB),
    readNumbered(prompt, 128),
  ]);
  expect(count).toBe(128);
  expect(await readNumbered(late, 128)).toBe(128);
});

test('a transfer far larger than the bound goes at the pace of its only receiver', async () => {
  const { join } = await startRooms({ limits: { maxQueuedBytes: 128 * KIB } });
  const sender = await join('dtls-sctp');
  const receiver = await join('webrtc', 'lobby', { receiveWindow: 64 * KIB });
  const sent = sendNumbered(sender, 256, 16 * KIB);
  await expect.poll(() => receiver.peer.stats().receiveWindow, PATIENCE).toBeLessThan(16 * KIB);
  expect(await readNumbered(receiver, 256)).toBe(256);
  await sent;
});

test.each(STACKS)(
  'scenario 10: a member on %s that never reads is closed and told, and the room goes on',
  async (stack) => {
    const { join, logs } = await startRooms({ limits: { maxQueuedBytes: 256 * KIB } });
    const [sender, reader, stuck] = [
      await join('dtls-sctp'),
      await join('webrtc'),
      // Until its window is full it is the fastest, and must not outrun the reader by the bound.
      await join(stack, 'lobby', { receiveWindow: 64 * KIB }),
    ];
    const [, count] = await Promise.all([
      sendNumbered(sender, 256, 16 * KIB),
      readNumbered(reader, 256),
    ]);
    expect(count).toBe(256);

    expect(await readNumbered(stuck, 256)).toBeLessThan(200);
    await stuck.closed;
    expect(logs.filter(({ msg }) => msg.includes('too far behind'))).toHaveLength(1);
    expect(await firstRefusal(stuck)).toMatchObject({ label: 'lobby', code: 'ERR_TOO_SLOW' });
  },
);

test('a message that is too large for one member reaches the others, and that member stays', async () => {
  const { join, logs } = await startRooms();
  const [sender, large] = [await join('dtls-sctp'), await join('webrtc')];
  const small = await join('webrtc', 'lobby', { maxMessageSize: 64 * KIB });
  await sender.send(new Uint8Array(100 * KIB));
  await sender.send('next');

  expect(await large.receive()).toHaveLength(100 * KIB);
  expect(await small.receive()).toBe('next');
  expect(logs).toContainEqual(expect.objectContaining({ code: 'ERR_MESSAGE_TOO_LARGE' }));
});

test("a message that is too large for the gateway closes only its sender's channel", async () => {
  const { join } = await startRooms({ limits: { maxMessageSize: 64 * KIB } });
  const [sender, ...others] = [await join('dtls-sctp'), await join('webrtc'), await join('webrtc')];
  await sender.send(new Uint8Array(100 * KIB));
  await sender.closed;
  expect(await firstRefusal(sender)).toMatchObject({ code: 'ERR_MESSAGE_TOO_LARGE' });
  await others[0].send('next');
  expect(await others[1].receive()).toBe('next');
});
