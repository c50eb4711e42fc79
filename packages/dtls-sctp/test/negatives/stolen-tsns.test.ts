// Anyone on the path can sign with key 0, and so take the TSN that the first message will get.

import { describe, expect, test } from 'vitest';
import { VERSIONS } from '../support/pair.ts';
import { Chunk, type TappedPacket } from '../support/wiretap.ts';
import { chunk, OnPath, otherRole, ROLES } from './on-path.ts';

const isUserData = ({ data }: TappedPacket) => data.some(({ ppid }) => ppid === 46);
const isSack = ({ chunks }: TappedPacket) => chunks.some(({ type }) => type === Chunk.sack);

/** For a stream that does not exist, so SCTP acknowledges it and tells nobody. */
const filler = (tsn: number) => chunk(Chunk.iData, 7, tsn, 0xffff << 16, 0, 0, 0);

describe.for(VERSIONS)('DTLS %s', (version) => {
  describe.for(ROLES)('a %s', (role) => {
    test('loses no message in silence to a forgery that takes its next TSN', () => {
      const path = new OnPath('draft', {}, version);
      const { network, [role]: sender, [otherRole(role)]: receiver } = path.pair;
      sender.onEvent = ({ type }) =>
        type === 'connected' && sender.send('first', { unordered: true });
      // The last flight has Finished, which is the first record of DTLS 1.2 with a Connection ID.
      const flights = version === '1.3' && role === 'server' ? 0 : 1;
      const hasFinished = ({ from, data, keyId }: TappedPacket) =>
        from === role &&
        data.length > 0 &&
        (version === '1.2' ? data.some(({ payload }) => payload[0] === 25) : keyId === flights);

      let stolen: number | undefined;
      let withheld: TappedPacket[] | undefined = [];
      path.keep = (packet) => {
        if (stolen === undefined && hasFinished(packet)) {
          network.after(0, () => {
            const flight = path.packets
              .filter(({ from }) => from === role)
              .flatMap(({ data }) => data);
            stolen = flight.filter(({ ppid }) => ppid !== 46).at(-1)!.tsn + 1;
            path.inject(otherRole(role), path.sign(filler(stolen), 0));
          });
        }
        if (stolen === undefined) return true;
        // A SACK that came before the real chunk has left would give the theft away.
        if (packet.from !== role && withheld && isSack(packet)) {
          withheld.push(packet);
          const data = packet.chunks.find(({ type }) => type === Chunk.iData);
          if (data) path.inject(role, path.sign(packet.bytes.subarray(data.offset), 0));
          return false;
        }
        if (packet.from === role && isUserData(packet)) withheld = undefined;
        return packet.from !== role || !packet.data.some(({ tsn }) => tsn === stolen);
      };
      network.runFor(3000);
      withheld = undefined;
      network.runFor(20_000);

      expect(receiver.texts).toEqual([]);
      expect(path.packets.filter(isUserData)).toEqual([]);
      expect(sender.error?.message).toContain('never sent');
    });
  });

  test('messages go although the first SACK under the exported key is lost', () => {
    const path = new OnPath('draft', {}, version);
    // It finishes first, and so has no flight under that key to send again.
    const role = version === '1.3' ? 'server' : 'client';
    const { network, [role]: sender, [otherRole(role)]: receiver } = path.pair;
    // Long enough for the last SACK under key 0.
    receiver.verdictDelay = 300;
    path.keep = (packet) => {
      if (packet.from === role || packet.keyId !== 1 || network.now > 600) return true;
      const data = packet.chunks.find(({ type }) => type === Chunk.iData);
      if (data) path.inject(role, path.sign(packet.bytes.subarray(data.offset), 1));
      return false;
    };
    network.runUntil(() => sender.connected);
    sender.send('first');
    network.runFor(5000);
    expect(receiver.texts).toEqual(['first']);
  });
});

test('a server takes nothing under key 0 while it judges a client that has begun to send', () => {
  const path = new OnPath('draft');
  const { network, client, server } = path.pair;
  server.verdictDelay = 1000;
  network.runUntil(() => client.connected);
  network.runFor(100);
  const [{ data }] = path.intercept(() => client.send('first', { unordered: true }));
  path.inject('server', path.sign(filler(data[0].tsn), 0));
  network.runFor(5000);
  expect(server.texts).toEqual(['first']);
});
