// Anyone on the path can sign with key 0, and so take the numbers that the first message will get.

import { Association } from '@sealane/sctp';
import { describe, expect, test, vi } from 'vitest';
import { VERSIONS } from '../support/pair.ts';
import { Chunk, type TappedPacket } from '../support/wiretap.ts';
import { filler, OnPath, otherRole, ROLES, type Role } from './on-path.ts';

const isUserData = ({ data }: TappedPacket) => data.some(({ ppid }) => ppid === 46);
const isSack = ({ chunks }: TappedPacket) => chunks.some(({ type }) => type === Chunk.sack);

/** Passes on only the packet's data, signed anew. */
function resign(path: OnPath, { from, chunks, bytes }: TappedPacket, keyId = 0) {
  const data = chunks.find(({ type }) => type === Chunk.iData);
  if (data) path.inject(otherRole(from as Role), path.sign(bytes.subarray(data.offset), keyId));
}

/** In DTLS 1.2, Finished is the first record of epoch 1. */
const isFinished12 = ({ data }: TappedPacket) =>
  data.some(({ first, payload }) => first && payload[4] === 1);

describe.for([
  ['the draft on DTLS 1.3', 'draft', '1.3'],
  ['the draft on DTLS 1.2', 'draft', '1.2'],
  ['RFC 6083', 'RFC 6083', '1.2'],
] as const)('%s', ([, mode, version]) => {
  describe.for(ROLES)('with a %s that sends at once', (role) => {
    function begin(unordered: boolean) {
      const path = new OnPath(mode, {}, version);
      const { network, [role]: sender, [otherRole(role)]: receiver } = path.pair;
      sender.onEvent = ({ type }) => type === 'connected' && sender.send('first', { unordered });
      return { path, network, sender, receiver };
    }

    const hasFinished = (packet: TappedPacket) =>
      packet.from === role &&
      packet.data.length > 0 &&
      (version === '1.2' ? isFinished12(packet) : role === 'server' || packet.keyId === 1);

    const lastOfHandshake = ({ packets }: OnPath) =>
      packets
        .flatMap(({ from, data }) => (from === role ? data : []))
        .findLast(({ ppid }) => ppid !== 46)!;

    function stealNextTsn(path: OnPath) {
      const { network } = path.pair;
      let stolen: number | undefined;
      let isWithholding = true;
      path.keep = (packet) => {
        if (stolen === undefined && hasFinished(packet)) {
          network.after(0, () => {
            stolen = lastOfHandshake(path).tsn + 1;
            path.inject(otherRole(role), path.sign(filler(stolen), 0));
          });
        }
        if (stolen === undefined) return true;
        if (packet.from === role) {
          isWithholding &&= !isUserData(packet);
          return !packet.data.some(({ tsn }) => tsn === stolen);
        }
        // A SACK that came before the real chunk has left would give the theft away.
        if (!isWithholding || !isSack(packet)) return true;
        resign(path, packet);
        return false;
      };
      network.runFor(3000);
      isWithholding = false;
      network.runFor(20_000);
    }

    test('loses no message in silence to a forgery that takes its next TSN', () => {
      const { path, sender, receiver } = begin(true);
      stealNextTsn(path);
      expect(receiver.texts).toEqual([]);
      expect(path.packets.filter(isUserData)).toEqual([]);
      expect(sender.error?.message).toContain('never sent');
    });

    test('a sender that does not check its TSNs has the loss reported at the close', () => {
      const { path, network, sender, receiver } = begin(true);
      vi.spyOn(Association.prototype, 'areTsnsChecked', 'get').mockReturnValue(true);
      stealNextTsn(path);
      sender.send('second');
      sender.rekey();
      path.pair.finishRekeys(1);
      sender.shutdown();
      network.runUntil(() => receiver.closed);
      expect(receiver.texts).toEqual(['second']);
      expect(receiver.error?.message).toContain('has never arrived');
    });

    test('a handshake record that is moved to its stream cannot take the place of a message', () => {
      const { path, network, receiver } = begin(false);
      const flight: TappedPacket[] = [];
      path.keep = (packet) => !hasFinished(packet) || flight.push(packet) === 0;
      network.runUntil(() => flight.length > 0);
      network.runFor(20);
      path.keep = () => true;
      const last = flight.at(-1)!;
      const { offset } = last.chunks.findLast(({ type }) => type === Chunk.iData)!;
      // Stream 1, message 0.
      last.bytes.set([0, 1, 0, 0, 0, 0, 0, 0], offset + 8);
      for (const packet of flight) resign(path, packet);
      network.runFor(5000);
      expect([receiver.connected, receiver.texts]).toEqual([true, []]);
      expect(receiver.error?.message).toContain('already been used');
    });
  });
});

test.for(ROLES)('an RFC 6083 %s that still takes key 0 does not vouch for any TSN', (role) => {
  const path = new OnPath('RFC 6083');
  const { network, [role]: receiver, [otherRole(role)]: sender } = path.pair;
  sender.onEvent = ({ type }) => type === 'connected' && sender.send('first', { unordered: true });
  // The receiver sees nothing under key 1 but SACKs, and a client not even Finished, for a while.
  path.keep = (packet) => {
    if (packet.from === role || packet.keyId !== 1 || network.now > 3000) return true;
    if (role === 'server' && isFinished12(packet) && !isUserData(packet)) resign(path, packet);
    return role === 'client' && packet.data.length === 0;
  };
  network.runFor(1000);
  for (const packet of path.packets.filter(({ from, keyId }) => from !== role && keyId === 0))
    resign(path, packet);
  network.runFor(2000);
  expect(receiver.connected).toBe(false);
  expect(
    path.packets.filter((each) => each.from === role && each.keyId === 1 && isSack(each)),
  ).toEqual([]);
  network.runFor(20_000);
  expect(receiver.texts).toEqual(['first']);
});

describe.for(VERSIONS)('DTLS %s', (version) => {
  test('messages go although the first SACK under the exported key is lost', () => {
    const path = new OnPath('draft', {}, version);
    // It finishes first, and so has no flight under that key to send again.
    const role = version === '1.3' ? 'server' : 'client';
    const { network, [role]: sender, [otherRole(role)]: receiver } = path.pair;
    // Long enough for the last SACK under key 0.
    receiver.verdictDelay = 300;
    path.keep = (packet) => {
      if (packet.from === role || packet.keyId !== 1 || network.now > 600) return true;
      resign(path, packet, 1);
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
