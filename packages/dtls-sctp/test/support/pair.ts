import { createHash } from 'node:crypto';
import { nodeCrypto } from '@sealane/crypto/node';
import { type Conditions, EndpointHost, Network, routeBetween } from '@sealane/simulator';
import type { MessageOptions, SealaneError } from '@sealane/wire';
import { type FixtureName, fixtureDer, testCredentials } from '../../../crypto/test/credentials.ts';
import {
  DtlsSctpEndpoint,
  type DtlsSctpEvent,
  type DtlsSctpOptions,
  type DtlsSctpSession,
  type VerifiedPeer,
} from '../../src/index.ts';

export const CLIENT = { host: '10.0.0.1', port: 9899 };
export const SERVER = { host: '10.0.0.2', port: 9899 };
export const SCTP_PORT = 5000;
export const VERSIONS = ['1.3', '1.2'] as const;
export const HOUR = 3_600_000;

export type Version = (typeof VERSIONS)[number];
export type Overrides = Partial<DtlsSctpOptions>;

export function credentialsOf(name: FixtureName, validUntil = Infinity, crypto = nodeCrypto) {
  return { ...testCredentials(crypto, name), validUntil };
}

const FIXTURES = (['client', 'server', 'other', 'p384'] as const).map((name) => ({
  name,
  der: Buffer.from(fixtureDer(name, 'cert')),
}));

export function nameOf(chain: readonly Uint8Array[]) {
  return FIXTURES.find(({ der }) => der.equals(chain[0]))?.name ?? 'unknown';
}

export interface Message {
  streamId: number;
  ppid: number;
  unordered: boolean;
  encrypted?: false;
  bytes: Buffer;
}

/** One side's endpoint, its session and a small application on top. */
export class Side {
  session!: DtlsSctpSession;
  readonly endpoint: DtlsSctpEndpoint;
  readonly host: EndpointHost<DtlsSctpEvent, DtlsSctpSession>;
  messages: Message[] = [];
  /** Every event but data. */
  events: DtlsSctpEvent[] = [];
  bytesReceived = 0;
  /** Decides on certificates. */
  judge: (name: string) => VerifiedPeer | SealaneError = (identity) => ({
    identity,
    validUntil: Infinity,
  });
  verdictDelay = 1;
  onEvent: ((event: DtlsSctpEvent) => void) | undefined;
  /** The most connections that the session ever had at once. */
  mostConnections = 0;
  #unreleased: number | undefined;
  readonly #parts = new Map<number, Uint8Array[]>();
  readonly #network: Network;

  constructor(network: Network, role: 'client' | 'server', version: Version, overrides: Overrides) {
    this.#network = network;
    this.endpoint = new DtlsSctpEndpoint({
      crypto: nodeCrypto,
      credentials: overrides.credentials ?? credentialsOf(role),
      lowerLayer: 'udp',
      localPort: SCTP_PORT,
      maxPacketSize: 1232,
      listen: role === 'server',
      ...overrides,
      dtls: { versions: [version], groups: ['X25519', 'P-256', 'P-384'], ...overrides.dtls },
    });
    this.host = new EndpointHost(this.endpoint, (event, session) => {
      this.session = session;
      this.#handle(event);
    });
    network.attach(role === 'client' ? CLIENT : SERVER, this.host);
  }

  get connected() {
    return this.has('connected');
  }

  get closed() {
    return this.has('closed');
  }

  /** The error of the `closed` event. */
  get error() {
    return this.eventsOf('closed')[0]?.error;
  }

  get warnings() {
    return this.eventsOf('warning').map(({ error }) => error.code);
  }

  get texts() {
    return this.messages.map(({ bytes }) => bytes.toString());
  }

  has(type: DtlsSctpEvent['type']) {
    return this.events.some((event) => event.type === type);
  }

  eventsOf<Type extends DtlsSctpEvent['type']>(type: Type) {
    return this.events.filter((event) => event.type === type) as (DtlsSctpEvent & { type: Type })[];
  }

  send(
    payload: string | Parameters<DtlsSctpSession['send']>[1],
    options: Partial<MessageOptions> = {},
  ) {
    const data = typeof payload === 'string' ? Buffer.from(payload) : payload;
    this.session.send({ streamId: 1, ppid: 46, ...options }, data, this.#network.now);
  }

  rekey() {
    this.session.rekey(this.#network.now);
  }

  shutdown() {
    this.session.shutdown(this.#network.now);
  }

  stopReading() {
    this.#unreleased = 0;
  }

  resumeReading() {
    this.session.release(this.#unreleased ?? 0);
    this.#unreleased = undefined;
  }

  #handle(event: DtlsSctpEvent) {
    if (event.type === 'data') {
      this.bytesReceived += event.bytes.length;
      const parts = event.first ? [] : this.#parts.get(event.messageId)!;
      parts.push(event.bytes);
      this.#parts.set(event.messageId, parts);
      if (event.last) {
        this.#parts.delete(event.messageId);
        const { streamId, ppid, unordered } = event;
        const mark = 'encrypted' in event && { encrypted: event.encrypted };
        this.messages.push({ streamId, ppid, unordered, ...mark, bytes: Buffer.concat(parts) });
      }
      if (this.#unreleased === undefined) this.session.release(event.cost);
      else this.#unreleased += event.cost;
    } else {
      this.events.push(event);
      this.mostConnections = Math.max(this.mostConnections, this.session.stats().connections);
    }
    if (event.type === 'verify-certificate') {
      this.#network.after(this.verdictDelay, () => {
        const verdict = this.judge(nameOf(event.chain));
        const { now } = this.#network;
        if (verdict instanceof Error)
          this.session.rejectCertificate(event.handshakeId, verdict, now);
        else this.session.acceptCertificate(event.handshakeId, verdict, now);
      });
    }
    this.onEvent?.(event);
  }
}

export interface PairOptions {
  version?: Version;
  network?: Partial<Conditions> & { seed?: number };
  both?: Overrides;
  client?: Overrides;
  server?: Overrides;
}

/** A client that has begun to connect, and a server that listens. */
export function createPair(options: PairOptions = {}) {
  const version = options.version ?? '1.3';
  const network = new Network(options.network);
  const client = new Side(network, 'client', version, { ...options.both, ...options.client });
  const server = new Side(network, 'server', version, { ...options.both, ...options.server });
  client.session = client.endpoint.connect(routeBetween(CLIENT, SERVER), SCTP_PORT, 0);
  client.host.sessions.add(client.session);

  const both = [client, server];
  const runUntil = (condition: (side: Side) => boolean, limit?: number) =>
    network.runUntil(() => both.every(condition), limit);
  /** Until both sides have done this many rekeys, and closed the old connection. */
  const finishRekeys = (count: number, limit?: number) =>
    runUntil((side) => {
      const { rekeys, connections } = side.session.stats();
      if (side.closed) throw side.error ?? new Error('closed');
      return rekeys >= count && connections === 1;
    }, limit);
  return { network, client, server, both, runUntil, finishRekeys };
}

export type Pair = ReturnType<typeof createPair>;

export function connectPair(options: PairOptions = {}) {
  const pair = createPair(options);
  pair.runUntil((side) => side.connected);
  return pair;
}

/** Bytes that differ from place to place, so that a misplaced record shows. */
export function pattern(length: number, salt = 0) {
  return createHash('shake128', { outputLength: length }).update(String(salt)).digest();
}

export function digest(bytes: Uint8Array) {
  return `${bytes.length}:${createHash('sha256').update(bytes).digest('hex')}`;
}
