// What someone on the path can make of the packets that pass, built from the RFCs' figures.

import { createHmac } from 'node:crypto';
import { Association } from '@sealane/sctp';
import { onTestFinished, vi } from 'vitest';
import { withChecksum } from '../../../sctp/test/support/forge.ts';
import { ONLY } from '../support/old-peer.ts';
import { CLIENT, createPair, type PairOptions, SERVER, type Version } from '../support/pair.ts';
import { QUICK } from '../support/quick-crypto.ts';
import { Chunk, parametersOf, type TappedPacket, tap } from '../support/wiretap.ts';

export const MODES = ['draft', 'RFC 6083'] as const;
export const ROLES = ['client', 'server'] as const;
export type Role = (typeof ROLES)[number];

export const otherRole = (role: Role) => (role === 'client' ? 'server' : 'client');

const HMACS = { sha1: { id: 1, length: 20 }, sha256: { id: 3, length: 32 } };

/** A pair, with every packet in hand and, to prove a forgery sound, every key. */
export class OnPath {
  readonly pair;
  readonly packets: TappedPacket[];
  readonly secrets = new Map([[0, Buffer.alloc(0)]]);
  /** Sees each packet as it leaves. Returning false drops it. */
  keep = (_packet: TappedPacket) => true;

  constructor(
    mode: (typeof MODES)[number],
    sctp: Partial<Record<Role, object>> = {},
    version?: Version,
  ) {
    const { secrets } = this;
    const { addKey } = Association.prototype;
    vi.spyOn(Association.prototype, 'addKey').mockImplementation(function (
      this: Association,
      ...key
    ) {
      secrets.set(key[0], Buffer.from(key[1]));
      addKey.apply(this, key);
    });
    onTestFinished(() => void vi.restoreAllMocks());

    const options: PairOptions = mode === 'draft' ? { version } : { version: '1.2', both: ONLY };
    for (const role of ROLES) options[role] = { ...QUICK[role], sctp: sctp[role] };
    this.pair = createPair(options);
    this.packets = tap(this.pair.network, (packet) => this.keep(packet));
  }

  connect() {
    this.pair.runUntil((side) => side.connected);
    this.pair.network.runFor(1000);
    return this;
  }

  /** Loses what the action sends, and returns it. */
  intercept(action: () => void) {
    const { keep, packets } = this;
    const { length } = packets;
    this.keep = () => false;
    action();
    this.pair.network.runFor(0);
    this.keep = keep;
    return packets.slice(length);
  }

  /** SCTP-AUTH does not cover the common header, so any chunks can be given the right one. */
  inject(to: Role, chunks: Uint8Array) {
    const { bytes } = this.packets.find(({ from, auth }) => from !== to && auth)!;
    const [source, target] = to === 'server' ? [CLIENT, SERVER] : [SERVER, CLIENT];
    const packet = withChecksum(Buffer.concat([bytes.subarray(0, 12), chunks]));
    this.pair.network.inject(packet, source, target);
  }

  reflect({ from, bytes }: TappedPacket) {
    this.inject(from as Role, bytes.subarray(12));
  }

  /** RFC 4895 §6.1, §6.2. */
  sign(chunks: Uint8Array, keyId: number, secret = this.secrets.get(keyId)!, hash = 'sha256') {
    const vectors = [Chunk.init, Chunk.initAck].map((type) => {
      const { chunks } = this.packets.find((packet) => packet.chunks[0].type === type)!;
      return Buffer.concat([0x8002, 0x8003, 0x8004].map((id) => parametersOf(chunks[0]).get(id)!));
    });
    const key = Buffer.concat([secret, ...vectors.sort(Buffer.compare)]);
    const { id, length } = HMACS[hash];
    const header = Buffer.of(Chunk.auth, 0, 0, 8 + length, 0, keyId, 0, id);
    const signed = Buffer.concat([header, Buffer.alloc(length), chunks]);
    createHmac(hash, key).update(signed).digest().copy(signed, header.length);
    return signed;
  }
}

/** A chunk whose value is these 32-bit words. */
export function chunk(type: number, flags: number, ...words: number[]) {
  const bytes = Buffer.alloc(4 + 4 * words.length);
  bytes.set([type, flags, 0, bytes.length]);
  for (const [index, word] of words.entries()) bytes.writeUInt32BE(word >>> 0, 4 + 4 * index);
  return bytes;
}

/** For a stream that does not exist, so SCTP acknowledges it and tells nobody. */
export const filler = (tsn: number) => chunk(Chunk.iData, 7, tsn, 0xffff << 16, 0, 0, 0);
