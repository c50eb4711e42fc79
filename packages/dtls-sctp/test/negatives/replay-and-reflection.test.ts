import { describe, expect, test } from 'vitest';
import { Chunk, type TappedPacket } from '../support/wiretap.ts';
import { MODES, OnPath } from './on-path.ts';

const I_FORWARD_TSN = 194;
const SAME_TSNS = { client: { initialTsn: 0 }, server: { initialTsn: 0 } };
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
    const path = new OnPath(mode, SAME_TSNS).connect();
    path.keep = (packet) => {
      path.reflect(packet);
      return true;
    };
    expectUnharmed(path);
    expect(path.packets.some(holds(I_FORWARD_TSN))).toBe(true);
  });

  describe('once the TSNs of the two directions have met', () => {
    /** The server has sent ten chunks more than the client, and given up the last. */
    function meet() {
      const path = new OnPath(mode, SAME_TSNS).connect();
      const { network, server } = path.pair;
      for (let count = 0; count < 9; count++) server.send('ahead'.repeat(300), { unordered: true });
      network.runFor(1000);
      path.intercept(() => server.send('given up', { maxRetransmissions: 0, unordered: true }));
      network.runFor(3000);
      return path;
    }

    test.for([
      ['SACK', 'client', holds(Chunk.sack)],
      ['FORWARD TSN', 'server', holds(I_FORWARD_TSN)],
      ['fragment', 'server', ({ data }) => data.length === 1 && !data[0].first],
    ] as const)('a reflected %s loses no message', ([, role, isWanted]) => {
      const path = meet();
      const { network, client, server, runUntil } = path.pair;
      const reflected = path.packets.findLast((each) => each.from === role && isWanted(each))!;
      const sent = Array.from({ length: 30 }, (_, index) => `lost ${index}`);
      path.intercept(() => {
        for (const text of sent) client.send(text, { unordered: true });
      });
      path.reflect(reflected);
      network.runFor(10_000);
      client.shutdown();
      runUntil((side) => side.closed);
      expect([server.texts.sort(), server.error]).toEqual([sent.sort(), undefined]);
    });
  });
});
