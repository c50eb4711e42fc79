import { randomBytes } from 'node:crypto';
import { describe, expect, type TestContext, test } from 'vitest';
import { pairs } from './builds.ts';
import { eventually, expectFileToPass, joinLobby, serve } from './support.ts';

const cases = pairs.flatMap((pair) => ['webrtc', 'websocket'].map((via) => ({ ...pair, via })));

describe.each(cases)('the SDK of $names.0 and the gateway of $names.1, on $via', (mix) => {
  /** `join` uses the other build's SDK, and `joinAlike` the gateway's own, so the room is mixed too. */
  async function startGateway(context: TestContext) {
    const [sdk, gateway] = mix.builds(context);
    const { url } = await serve(gateway);
    const transport = mix.via;
    return {
      join: (name: string, options = {}) => joinLobby(sdk, url, name, { transport, ...options }),
      joinAlike: (name: string) => joinLobby(gateway, url, name, { transport }),
    };
  }

  test('pass presence, every kind of message, and files', async (context) => {
    const { join, joinAlike } = await startGateway(context);
    const ada = await join('ada');
    const bob = await joinAlike('bob');
    expect(ada.client.transport).toBe(mix.via);
    for (const member of [ada, bob]) await eventually(member.names).toEqual(['ada', 'bob']);

    const contents = [
      'grüße',
      Uint8Array.of(0, 255),
      { move: [1] },
      randomBytes(1e5).toString('hex'),
    ];
    const expected: object[] = [];
    for (const { room, client } of [ada, bob]) {
      const positions = await Promise.all(contents.map((data) => room.send(data)));
      const sender = { name: client.name, transport: mix.via };
      expected.push(...contents.map((data, at) => ({ data, sender, position: positions[at] })));
    }
    for (const { messages } of [ada, bob]) await eventually(() => messages).toMatchObject(expected);
    expect(ada.messages.map(({ own }) => own)).toEqual(
      expected.map((_, at) => at < contents.length),
    );

    await ada.room.send('from ada', { reliable: false });
    await bob.room.send('from bob', { reliable: false });
    await eventually(() => [ada.heard().at(-1), bob.heard().at(-1)]).toEqual([
      'from bob',
      'from ada',
    ]);

    await expectFileToPass(ada, bob);
    await expectFileToPass(bob, ada);
    await bob.room.leave();
    await eventually(() => ada.presence).toEqual(['bob joined', 'bob left']);
    expect([...ada.faults, ...bob.faults]).toEqual([]);
  });

  test('replay the history, and go on from a position', async (context) => {
    const { join, joinAlike } = await startGateway(context);
    const bob = await joinAlike('bob');
    // Sent at once, so that a gateway which batches has something to batch.
    const early = Array.from({ length: 200 }, (_, number) => `early ${number}`);
    await Promise.all(early.map((text) => bob.room.send(text)));

    const ada = await join('ada', { history: true });
    await eventually(ada.heard).toEqual(early);
    expect(ada.messages.every(({ replayed }) => replayed)).toBe(true);
    ada.client.close();
    await eventually(bob.names).toEqual(['bob']);

    await bob.room.send('missed');
    const again = await join('ada', { after: ada.messages.at(-1).position });
    await bob.room.send('live');
    await eventually(again.heard).toEqual(['missed', 'live']);
    expect([...ada.faults, ...again.faults]).toEqual([]);
  });
});
