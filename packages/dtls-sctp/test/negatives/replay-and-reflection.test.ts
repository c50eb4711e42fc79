import { describe, expect, test } from 'vitest';
import { Chunk, type TappedPacket } from '../support/wiretap.ts';
import { MODES, OnPath, type Role } from './on-path.ts';

const I_FORWARD_TSN = 194;
const holds = (type: number) => (packet: TappedPacket) =>
  packet.chunks.some((chunk) => chunk.type === type);

/** Both sides send, lose, abandon, reset and rekey, then close. `meddle` runs between the steps. */
function expectUnharmed(path: OnPath, meddle = () => {}) {
  const { network, both, client, finishRekeys, runUntil } = path.pair;
  const expected = [];
  for (const round of [1, 2]) {
    for (const side of both) path.intercept(() => side.send('given up', { maxRetransmissions: 0 }));
    network.runFor(3000);
    meddle();
    for (const side of both) path.intercept(() => side.send(`lost ${round}`, { unordered: true }));
    meddle();
    network.runFor(3000);
    for (const side of both) side.session.resetStream(1, network.now);
    network.runFor(1000);
    meddle();
    for (const side of both) side.send(`after a reset ${round}`);
    network.runFor(1000);
    client.rekey();
    finishRekeys(round);
    network.runFor(1000);
    expected.push(`lost ${round}`, `after a reset ${round}`);
  }
  client.shutdown();
  runUntil((side) => side.closed);
  for (const side of both) {
    expect([side.texts, side.error, side.warnings]).toEqual([expected, undefined, []]);
    expect(side.eventsOf('outgoing-reset').map(({ performed }) => performed)).toEqual([true, true]);
  }
}

describe.for(MODES)('in the mode of %s', (mode) => {
  test('replaying every earlier packet, again and again, changes nothing', () => {
    const path = new OnPath(mode).connect();
    expectUnharmed(path, () => {
      for (const { from, bytes, auth } of path.packets.toReversed()) {
        if (auth) path.inject(from === 'client' ? 'server' : 'client', bytes.subarray(12));
      }
    });
  });

  test('reflecting every packet as it leaves changes nothing', () => {
    const path = new OnPath(mode).connect();
    path.keep = (packet) => {
      path.reflect(packet);
      return true;
    };
    expectUnharmed(path);
    expect(path.packets.some(holds(I_FORWARD_TSN))).toBe(true);
  });

  describe('once the TSNs of the two directions have met', () => {
    /** `leader` has sent ten chunks more than the other side. */
    function meet(leader: Role) {
      const path = new OnPath(mode, {
        client: { initialTsn: 0 },
        server: { initialTsn: 0 },
      }).connect();
      for (let count = 0; count < 10; count++) path.pair[leader].send('ahead');
      path.pair.network.runFor(1000);
      return path;
    }

    test('a reflected SACK that loses a message is an error at its receiver', () => {
      const path = meet('server');
      const { network, client, server, runUntil } = path.pair;
      const sack = path.packets.findLast(
        (each) => each.from === 'client' && holds(Chunk.sack)(each),
      )!;
      const acknowledged = sack.chunks
        .find(({ type }) => type === Chunk.sack)!
        .value.readUInt32BE();
      for (let tsn = 0; tsn < acknowledged; ) {
        tsn = path.intercept(() => client.send('lost', { unordered: true }))[0].data[0].tsn;
      }
      path.reflect(sack);
      network.runFor(0);
      client.shutdown();
      runUntil((side) => side.closed);
      expect(server.texts).toEqual([]);
      expect(server.error?.message).toContain('has never arrived');
    });
  });
});
