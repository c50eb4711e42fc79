import { createNobleCrypto } from '@sealane/crypto/noble';
import { nodeCrypto } from '@sealane/crypto/node';
import { type Conditions, machineHost, Network, SeededRandom } from '@sealane/simulator';
import type { SealaneError } from '@sealane/wire';
import { type FixtureName, testCredentials } from '../../crypto/test/credentials.ts';
import {
  DtlsConnection,
  type DtlsEvent,
  type DtlsOptions,
  MAX_RECORD_LENGTH,
} from '../src/index.ts';
import { PLAINTEXT } from '../src/record/plaintext.ts';

export const CLIENT = { host: '10.0.0.1', port: 1111 };
export const SERVER = { host: '10.0.0.2', port: 2222 };
export const VERSIONS = ['1.3', '1.2'] as const;
export const ROLES = ['client', 'server'] as const;

export type Role = (typeof ROLES)[number];
export type PeerOptions = Partial<DtlsOptions> & { key?: FixtureName; verdict?: 'manual' };

export const bytesOf = (text: string) => new TextEncoder().encode(text);
export const textOf = (bytes: Uint8Array) => new TextDecoder().decode(bytes);
export const fromHex = (hex: string) => new Uint8Array(Buffer.from(hex.replace(/\s/g, ''), 'hex'));
export const otherRole = (role: Role) => (role === 'client' ? 'server' : 'client');
export const seededCrypto = (seed: number) => createNobleCrypto(new SeededRandom(seed).bytes);

const credentialsByKey = new Map<FixtureName, DtlsOptions['credentials']>();
const scratch = new Uint8Array(MAX_RECORD_LENGTH);

/** A connection, and a record of what it has reported. It accepts any certificate by default. */
export class Peer {
  readonly dtls: DtlsConnection;
  readonly events: DtlsEvent['type'][] = [];
  readonly received: string[] = [];
  readonly keyLog: string[] = [];
  peerChain: readonly Uint8Array[] | undefined;
  error: SealaneError | undefined;
  onConnected = () => {};
  readonly #acceptsAtOnce: boolean;

  constructor(role: Role, { key = role, verdict, ...options }: PeerOptions = {}) {
    if (!credentialsByKey.has(key)) credentialsByKey.set(key, testCredentials(nodeCrypto, key));
    this.#acceptsAtOnce = verdict !== 'manual';
    this.dtls = new DtlsConnection({
      crypto: nodeCrypto,
      role,
      credentials: options.crypto
        ? testCredentials(options.crypto, key)
        : credentialsByKey.get(key)!,
      carrier: 'datagram',
      groups: ['X25519', 'P-256'],
      verifyAddress: false,
      keyLog: (line) => this.keyLog.push(line),
      ...options,
    });
  }

  get connected() {
    return this.events.includes('connected');
  }

  handleEvent(event: DtlsEvent, now = 0) {
    this.events.push(event.type);
    if (event.type === 'data') this.received.push(textOf(event.bytes));
    if (event.type === 'closed') this.error = event.error;
    if (event.type === 'connected') this.onConnected();
    if (event.type === 'verify-certificate') {
      this.peerChain = event.chain;
      if (this.#acceptsAtOnce) this.dtls.acceptCertificate(now);
    }
  }

  /** For tests without a network: takes the events, and returns what there is to send. */
  poll(now = 0) {
    for (let event = this.dtls.pollEvent(); event; event = this.dtls.pollEvent()) {
      this.handleEvent(event, now);
    }
    const packets: Uint8Array[] = [];
    for (;;) {
      const length = this.dtls.pollTransmit(scratch, now);
      if (length === 0) return packets;
      packets.push(scratch.slice(0, length));
    }
  }

  seal(text: string) {
    const plaintext = bytesOf(text);
    const record = new Uint8Array(plaintext.length + this.dtls.sealOverhead);
    record.set(plaintext, this.dtls.sealPrefix);
    return record.subarray(0, this.dtls.sealRecord(record, 0, plaintext.length));
  }
}

export interface PairOptions {
  both?: PeerOptions;
  client?: PeerOptions;
  server?: PeerOptions;
  network?: Partial<Conditions> & { seed?: number };
}

/** A client that has started and a server, on datagrams in the simulator. */
export class Pair {
  readonly network: Network;
  readonly client: Peer;
  readonly server: Peer;

  constructor({ both, client, server, network }: PairOptions = {}) {
    this.network = new Network(network);
    this.client = new Peer('client', { ...both, ...client });
    this.server = new Peer('server', { ...both, ...server });
    this.network.attach(CLIENT, this.#host(this.client), SERVER);
    this.network.attach(SERVER, this.#host(this.server), CLIENT);
    this.client.dtls.start(0);
  }

  /** Runs until both are connected, and every flight has been acknowledged. */
  connect() {
    const { client, server, network } = this;
    const isSettled = ({ connected, dtls }: Peer) =>
      connected && dtls.nextDeadline() > network.now + 60_000;
    network.runUntil(() => {
      if (client.error ?? server.error) throw client.error ?? server.error;
      return isSettled(client) && isSettled(server);
    });
    return this;
  }

  /** Delivers a packet past the network's faults. */
  deliver(to: Role, packet: Uint8Array, delay = 0) {
    if (to === 'server') this.network.inject(packet, CLIENT, SERVER, delay);
    else this.network.inject(packet, SERVER, CLIENT, delay);
  }

  send(from: Role, text: string) {
    this.deliver(otherRole(from), this[from].seal(text), this.network.conditions.delay);
  }

  /** Sends a message each way, and returns what has arrived: at the server, then at the client. */
  exchange() {
    this.send('client', 'ping');
    this.send('server', 'pong');
    this.network.runFor(100);
    return [this.server.received.at(-1), this.client.received.at(-1)];
  }

  #host(peer: Peer) {
    return machineHost<DtlsEvent>(peer.dtls, (event) => peer.handleEvent(event, this.network.now));
  }
}

export const OVER_SCTP = {
  client: { carrier: 'sctp', connectionId: Uint8Array.of(0xc1) },
  server: { carrier: 'sctp', connectionId: Uint8Array.of(0x51) },
} as const;

/** A client that has started and a server, handing each other records as SCTP would. */
export class SctpPair {
  readonly client: Peer;
  readonly server: Peer;

  constructor({ both, client, server }: PairOptions = {}) {
    this.client = new Peer('client', { ...OVER_SCTP.client, ...both, ...client });
    this.server = new Peer('server', { ...OVER_SCTP.server, ...both, ...server });
    this.client.dtls.start(0);
  }

  /** Moves all that one side has to send, and returns what became of each record. */
  move(from: Role) {
    const receiver = this[otherRole(from)];
    return this[from].poll().map((record) => receiver.dtls.openRecord(record, 0));
  }

  run() {
    while (this.move('client').length + this.move('server').length > 0);
    return this;
  }
}

export function plaintextRecord(type: number, content: Uint8Array) {
  const record = new Uint8Array(PLAINTEXT.overhead + content.length);
  record.set(content, PLAINTEXT.prefix);
  PLAINTEXT.seal(type, 99, record, 0, content.length);
  return record;
}
