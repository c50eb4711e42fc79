import { createHmac } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { withChecksum } from '../../sctp/test/support/forge.ts';
import { CHANGE_CIPHER_SPEC, ONLY, ROLES } from './support/old-peer.ts';
import { CLIENT, createPair, SERVER } from './support/pair.ts';
import { Chunk, parametersOf, type TappedPacket, tap } from './support/wiretap.ts';

/** RFC 4895 §6.1: RANDOM, CHUNKS and HMAC-ALGO of both INITs, the lesser first. */
function emptyKey(packets: TappedPacket[]) {
  const vectors = packets.slice(0, 2).map(({ chunks }) => {
    const parameters = parametersOf(chunks[0]);
    return Buffer.concat([0x8002, 0x8003, 0x8004].map((type) => parameters.get(type)!));
  });
  return Buffer.concat(vectors.sort(Buffer.compare));
}

/** One byte for a stream that does not exist, which SCTP acknowledges and drops. */
function forgeData(model: TappedPacket, tsn: number, key: Buffer) {
  const packet = Buffer.alloc(12 + 40 + 20);
  model.bytes.copy(packet, 0, 0, 8);
  packet.set([Chunk.auth, 0, 0, 40, 0, 0, 0, 3], 12);
  packet.set([Chunk.data, 7, 0, 17], 52);
  packet.writeUInt32BE(tsn >>> 0, 56);
  packet.writeUInt16BE(500, 60);
  createHmac('sha256', key).update(packet.subarray(12)).digest().copy(packet, 20);
  return withChecksum(packet);
}

describe.for([
  { mode: 'the draft on DTLS 1.3', version: '1.3', policy: {} },
  { mode: 'the draft on DTLS 1.2', version: '1.2', policy: {} },
  { mode: 'RFC 6083', version: '1.2', policy: ONLY },
] as const)('$mode', ({ version, policy }) => {
  test.for(ROLES)(
    'a chunk forged under key 0 cannot displace a later message of the %s',
    (role) => {
      const sctp = { interleaving: false, streams: 10, maxStreams: 10 };
      const pair = createPair({ version, both: { ...policy, sctp } });
      const packets = tap(pair.network);
      // With the last flight, so that no SACK for it warns the sender first.
      const isLast = ({ data, keyId }: TappedPacket) =>
        version === '1.2'
          ? data.some(({ first, payload }) => first && payload[0] === CHANGE_CIPHER_SPEC)
          : data.length > 0 && (role === 'server' || keyId === 1);
      const last = () => packets.find((packet) => packet.from === role && isLast(packet));
      pair.network.runUntil(() => last() !== undefined);
      const forged = forgeData(last()!, last()!.data[0].tsn + 20, emptyKey(packets));
      if (role === 'client') pair.network.inject(forged, CLIENT, SERVER);
      else pair.network.inject(forged, SERVER, CLIENT);

      const receiver = role === 'client' ? pair.server : pair.client;
      pair.network.runUntil(() => receiver.connected || receiver.closed);
      expect([receiver.connected, receiver.error?.code]).toEqual([
        false,
        'ERR_DTLS_SCTP_UNPROTECTED',
      ]);
    },
  );
});
