import { describe, expect, test } from 'vitest';
import { bearer, call, freePorts } from '../cli/serve-support.ts';
import { startNats } from '../support/nats.ts';
import { releases, today } from './builds.ts';
import { eventually, expectFileToPass, joinLobby, serve, stop } from './support.ts';

describe.each(releases)('a gateway of $name and one of today, on one NATS store', ({ release }) => {
  test('share a room: its order, presence, history and files', async (context) => {
    const old = release(context);
    const flags = ['--nats', (await startNats(context)).url];
    const oldGateway = await serve(old, flags);
    const ada = await joinLobby(old, oldGateway.url, 'ada');
    const newGateway = await serve(today, flags);
    const bob = await joinLobby(today, newGateway.url, 'bob');
    for (const member of [ada, bob]) await eventually(member.names).toEqual(['ada', 'bob']);

    const sends = [ada, bob].flatMap(({ room, client }) =>
      Array.from({ length: 50 }, (_, number) => room.send(`${client.name} ${number}`)),
    );
    const positions = await Promise.all(sends);
    for (const { messages } of [ada, bob]) await eventually(() => messages.length).toBe(100);
    const order = ada.heard();
    expect(bob.heard()).toEqual(order);
    expect(ada.messages.map(({ position }) => position).sort()).toEqual(positions.sort());

    await ada.room.send('from ada', { reliable: false });
    await bob.room.send('from bob', { reliable: false });
    await eventually(() => [ada.heard().at(-1), bob.heard().at(-1)]).toEqual([
      'from bob',
      'from ada',
    ]);
    await expectFileToPass(ada, bob);
    await expectFileToPass(bob, ada);

    // A position that one gateway gave holds on the other.
    const cy = await joinLobby(old, newGateway.url, 'cy', { after: ada.messages[9].position });
    const di = await joinLobby(today, oldGateway.url, 'di', { after: bob.messages[9].position });
    for (const member of [cy, di]) await eventually(member.heard).toEqual(order.slice(10));
    for (const member of [ada, bob]) await eventually(member.names).toHaveLength(4);
    await Promise.all([cy.room.leave(), di.room.leave()]);
    for (const member of [ada, bob]) await eventually(member.names).toEqual(['ada', 'bob']);
    expect([ada, bob, cy, di].flatMap(({ faults }) => faults)).toEqual([]);
  });

  test('take over from each other, with the history and a client that stays', async (context) => {
    const old = release(context);
    const nats = await startNats(context);
    const flags = ['--nats', nats.url, '--port', `${await freePorts(1)}`];
    const before = await serve(old, flags);
    const ada = await joinLobby(old, before.url, 'ada');
    const stored = ['grüße', Uint8Array.of(0, 255), { move: [1] }, 'long '.repeat(200_000)];
    for (const data of stored) await ada.room.send(data);
    const text = { ...(await bearer('service')), 'content-type': 'text/plain' };
    expect((await call(`${before.url}v1/rooms/lobby/messages`, text, 'posted')).ok).toBe(true);
    await eventually(ada.heard).toEqual([...stored, 'posted']);
    const record = ({ messages }) =>
      messages.map(({ kind, data, sender, position }) => [kind, data, sender.name, position]);

    let running = before;
    for (const [build, news] of [
      [today, 'upgraded'],
      [old, 'rolled back'],
    ] as const) {
      await stop(running);
      running = await serve(build, flags);
      await ada.room.send(news);
      await eventually(() => ada.heard().at(-1)).toBe(news);
      const late = await joinLobby(build, running.url, 'late', { history: true });
      await eventually(() => record(late)).toEqual(record(ada));
      late.client.close();
    }
    expect(ada.heard()).toEqual([...stored, 'posted', 'upgraded', 'rolled back']);
    expect(ada.faults).not.toContain('gap');
  });
});
