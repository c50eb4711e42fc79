import { describe, expect, test } from 'vitest';
import { PATIENCE, STACKS, startGateway } from './support.ts';

const ERROR_LEVEL = 50;

describe.each(STACKS)('over %s', (stack) => {
  test('a handler gets the parameters and the identity, and its return closes the channel', async () => {
    const { connectOver } = await startGateway({ prefix: '/rtc' }, (app) =>
      app.channel('game/:id', (channel, { params, identity, peer }) =>
        channel.send(JSON.stringify({ params, identity, mode: peer.mode })),
      ),
    );
    const channel = (await connectOver(stack)).openChannel('game/50% ?');
    expect(JSON.parse((await channel.receive()) as string)).toMatchObject({
      params: { id: '50% ?' },
      mode: stack,
      identity:
        stack === 'webrtc' ? { kind: 'anonymous' } : { kind: 'certificate', name: 'alice.example' },
    });
    expect(await channel.receive()).toBeUndefined();
  });

  test("a handler's throw is logged and closes only its channel", async () => {
    const { connectOver, logs } = await startGateway({}, (app) =>
      app
        .channel('broken', () => {
          throw new Error('a bug');
        })
        .channel('echo', async (channel) => {
          for await (const message of channel) await channel.send(message);
        }),
    );
    const peer = await connectOver(stack);
    const echo = peer.openChannel('echo');
    await peer.openChannel('broken').closed;
    await echo.send('still here');
    expect(await echo.receive()).toBe('still here');

    peer.abort();
    await expect
      .poll(() => logs.some(({ msg }) => /^peer (left|lost)$/.test(msg)), PATIENCE)
      .toBe(true);
    expect(logs.filter(({ level }) => level === ERROR_LEVEL)).toMatchObject([
      { label: 'broken', err: { message: 'a bug' } },
    ]);
  });

  test('without rooms, a label that no route takes is closed', async () => {
    const { connectOver } = await startGateway({ rooms: false });
    const peer = await connectOver(stack);
    expect(await peer.openChannel('lobby').receive()).toBeUndefined();
    expect(peer.state).toBe('connected');
  });
});

test('a peer that sends bare messages is told that nobody reads them', async () => {
  const { connectOver } = await startGateway();
  const peer = await connectOver('dtls-sctp');
  await peer.send('hello', { stream: 1 });
  expect((await peer.closed).error?.message).toContain('takes channels');
});
