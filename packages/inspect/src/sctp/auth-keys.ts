import { nodeCrypto } from '@sealane/crypto/node';
import type { DecodedChunk } from '@sealane/sctp';
import {
  Authenticator,
  ChunkType,
  findChunk,
  hmacNamed,
  type KeyId,
  KeyRing,
  resolvePolicy,
  type Tsn,
  tsnDistance,
} from '@sealane/sctp/codecs';
import { EMPTY_BYTES } from '@sealane/wire';
import type { Connection } from '../dtls/connection.ts';
import type { Connections } from '../dtls/connections.ts';
import type { AuthFinding, ExporterLabel, HmacStatus, KeyReport } from '../findings.ts';
import type { Timeline } from '../timeline.ts';
import type { Negotiation } from './negotiation.ts';
import type { SctpPacket } from './packet.ts';
import type { Side } from './side.ts';

const MAX_KEYS = 16;
const EMPTY_KEY_ID = 0;
const ANY_HMAC = resolvePolicy({ chunkTypes: [], hmacs: ['sha256', 'sha1'] });

type AuthChunk = DecodedChunk & { readonly name: 'AUTH' };

interface Candidate {
  readonly secret: Uint8Array;
  readonly label?: ExporterLabel;
  readonly connection?: Connection;
}

/** How one side fared with one key. */
export interface KeyUse extends Record<HmacStatus, number> {
  readonly algorithm: string;
  /** What its HMACs verify with. */
  proven: Candidate | undefined;
  firstTsn: Tsn | undefined;
  /** The receiver has acknowledged data under the key, so it holds the same. */
  isAccepted: boolean;
  retransmissions: number;
  /** How many packets the receiver had sent by the first of them. */
  peerPacketsAtRetry: number;
}

export interface Key {
  readonly id: KeyId;
  connection: Connection | undefined;
  /** The secret that the authenticator has under this id. */
  installed: Uint8Array;
  readonly uses: Map<Side, KeyUse>;
}

/** Verifies the AUTH chunks of one association, and keeps an account of each key. */
export class AuthKeys {
  readonly counts: Record<HmacStatus, number> = { verified: 0, wrong: 0, unchecked: 0 };
  readonly #timeline: Timeline;
  readonly #negotiation: Negotiation;
  readonly #connections: Connections;
  readonly #keys = new Map<number, Key>();
  #authenticator: Authenticator | undefined;

  constructor(timeline: Timeline, negotiation: Negotiation, connections: Connections) {
    this.#timeline = timeline;
    this.#negotiation = negotiation;
    this.#connections = connections;
  }

  /** The latest ones. */
  get keys(): Key[] {
    return [...this.#keys.values()];
  }

  /** Call when an INIT changes what the keys are made of. */
  renegotiated(): void {
    this.#authenticator = undefined;
    for (const key of this.#keys.values()) key.installed = EMPTY_BYTES;
  }

  check(packet: SctpPacket, chunk: AuthChunk, from: Side): AuthFinding {
    const key = this.#keys.get(chunk.keyId) ?? this.#addKey(chunk.keyId);
    const isNew = !key.uses.has(from);
    const use = key.uses.get(from) ?? newUse(chunk);
    key.uses.set(from, use);
    const hmac = packet.isSnapped ? 'unchecked' : this.#verify(packet.bytes, from, key, use);
    use[hmac]++;
    this.counts[hmac]++;
    if (isNew) this.#tellOfKey(from, key, use, hmac);
    else if (hmac === 'wrong' && use.verified > 0) {
      this.#timeline.addSparingly(from.role, 'hmac', `wrong HMAC under key ${key.id}`);
    }
    return { keyId: key.id, hmac, label: hmac === 'verified' ? use.proven?.label : undefined };
  }

  /** Whether the side's HMACs under this key have been right before. */
  isProven(from: Side, keyId: number): boolean {
    return this.#keys.get(keyId)?.uses.get(from)?.proven !== undefined;
  }

  sentData(from: Side, keyId: number, tsn: Tsn, isRetransmission: boolean): void {
    const use = this.#keys.get(keyId)?.uses.get(from);
    if (!use) return;
    use.firstTsn ??= tsn;
    if (isRetransmission && use.retransmissions++ === 0) use.peerPacketsAtRetry = from.peer.packets;
  }

  acknowledged(sender: Side, cumulativeTsn: Tsn): void {
    for (const key of this.#keys.values()) {
      const use = key.uses.get(sender);
      if (use?.firstTsn === undefined) continue;
      use.isAccepted ||= tsnDistance(cumulativeTsn, use.firstTsn) >= 0;
    }
  }

  report(): KeyReport[] {
    return this.keys.map(({ id, connection, uses }) => {
      const all = [...uses.values()];
      const sum = (status: HmacStatus): number => all.reduce((n, use) => n + use[status], 0);
      return {
        keyId: id,
        algorithms: [...new Set(all.map(({ algorithm }) => algorithm))],
        connection: connection?.number,
        labels: Object.fromEntries([...uses].map(([side, use]) => [side.role, use.proven?.label])),
        verified: sum('verified'),
        wrong: sum('wrong'),
        unchecked: sum('unchecked'),
      };
    });
  }

  #addKey(id: KeyId): Key {
    if (this.#keys.size === MAX_KEYS) {
      const [oldest] = this.keys.filter((key) => key.id !== EMPTY_KEY_ID);
      this.#keys.delete(oldest.id);
      this.#authenticator?.keys.remove(oldest.id);
      this.#authenticator?.forget(oldest.id);
    }
    const connection = id === EMPTY_KEY_ID ? undefined : this.#connections.exporterOf(id);
    const key = { id, connection, installed: EMPTY_BYTES, uses: new Map() };
    this.#keys.set(id, key);
    return key;
  }

  #verify(packet: Uint8Array, from: Side, key: Key, use: KeyUse): HmacStatus {
    this.#authenticator ??= this.#createAuthenticator(from);
    const authenticator = this.#authenticator;
    const offset = findChunk(packet, ChunkType.auth);
    if (!authenticator || offset === undefined) return 'unchecked';
    for (const candidate of this.#candidates(key, use)) {
      if (key.installed !== candidate.secret) {
        key.installed = candidate.secret;
        authenticator.keys.add(key.id, candidate.secret);
        authenticator.forget(key.id);
      }
      const result = authenticator.verify(packet, offset);
      if (result === 'unsupported-hmac') return 'unchecked';
      if (result !== key.id) continue;
      use.proven = candidate;
      key.connection = candidate.connection;
      if (key.connection) key.connection.keyId = key.id;
      return 'verified';
    }
    return key.id === EMPTY_KEY_ID || key.connection?.authSecrets.length ? 'wrong' : 'unchecked';
  }

  *#candidates(key: Key, use: KeyUse): Generator<Candidate> {
    if (key.id === EMPTY_KEY_ID) {
      yield { secret: EMPTY_BYTES };
      return;
    }
    if (use.proven) yield use.proven;
    // A rekey that failed leaves its key id to the next attempt.
    for (const connection of new Set([key.connection, this.#connections.newest])) {
      if (connection) yield* connection.authSecrets.map((each) => ({ ...each, connection }));
    }
  }

  #createAuthenticator(side: Side): Authenticator | undefined {
    const keyVectors = this.#negotiation.keyVectors(side);
    if (!keyVectors) return undefined;
    const terms = { policy: ANY_HMAC, peerChunkTypes: [], sendHmac: 'sha256', keyVectors } as const;
    return new Authenticator(nodeCrypto, new KeyRing(), terms);
  }

  #tellOfKey(from: Side, { id, connection }: Key, use: KeyUse, hmac: HmacStatus): void {
    let origin = connection ? ` (from DTLS connection ${connection.number})` : '';
    if (id === EMPTY_KEY_ID) origin = ' (empty)';
    const quirk =
      use.proven?.label === 'trailing-nul' ? ', with a NUL after the exporter label' : '';
    const verdict = { verified: `verifies${quirk}`, wrong: 'is WRONG', unchecked: 'is unchecked' };
    const text = `AUTH key ${id}${origin}: ${use.algorithm} ${verdict[hmac]}`;
    if (connection) this.#timeline.add(from.role, text);
    else this.#timeline.addSparingly(from.role, 'key', text);
  }
}

function newUse({ hmacIdentifier }: AuthChunk): KeyUse {
  const hash = hmacNamed(hmacIdentifier);
  return {
    algorithm: hash ? `HMAC-SHA-${hash.slice('sha'.length)}` : `HMAC number ${hmacIdentifier}`,
    verified: 0,
    wrong: 0,
    unchecked: 0,
    proven: undefined,
    firstTsn: undefined,
    isAccepted: false,
    retransmissions: 0,
    peerPacketsAtRetry: 0,
  };
}
