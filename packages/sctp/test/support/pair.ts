import { nodeCrypto } from '@sealane/crypto/node';
import { machineHost, Network, routeBetween, SeededRandom } from '@sealane/simulator';
import { Association, decodePacket, type SctpOptions } from '../../src/index.ts';

export const A = { host: '10.0.0.1', port: 9001 };
export const B = { host: '10.0.0.2', port: 9002 };
export const SCTP_PORT = 5000;
export const AUTHENTICATED = { authentication: { chunkTypes: 'all', hmacs: ['sha256'] } } as const;

/** Both kinds of data chunk, for `describe.each`. */
export const MODES = [
  { mode: 'DATA', interleaving: false },
  { mode: 'I-DATA', interleaving: true },
];

export function optionsFor(seed: number, options: Partial<SctpOptions> = {}): SctpOptions {
  const crypto = { ...nodeCrypto, randomBytes: new SeededRandom(seed).bytes };
  return { crypto, lowerLayer: 'udp', localPort: SCTP_PORT, maxPacketSize: 1200, ...options };
}

/** Bytes that differ from message to message and from place to place. */
export function pattern(length: number, seed = 0) {
  const bytes = new Uint8Array(length);
  for (let index = 0; index < length; index++) bytes[index] = seed + index * 7 + (index >> 8);
  return bytes;
}

export function sameBytes(left: Uint8Array, right: Uint8Array) {
  return Buffer.compare(left, right) === 0;
}

/** An association with an application that joins parts into messages. */
export class Side {
  readonly association: Association;
  readonly events = [];
  readonly messages = [];
  /** While set, delivered data keeps its window. */
  paused = false;
  onEvent: ((event) => void) | undefined;
  readonly #clock;
  readonly #unfinished = new Map();
  #unreleased = 0;

  constructor(association: Association, clock: { now: number }) {
    this.association = association;
    this.#clock = clock;
  }

  get closed() {
    const last = this.events.at(-1);
    return last?.type === 'closed' ? last : undefined;
  }

  get connected() {
    return this.events[0]?.type === 'connected';
  }

  get texts() {
    return this.messages.map(({ bytes }) => bytes.toString());
  }

  get stats() {
    return this.association.stats();
  }

  get unreleased() {
    return this.#unreleased;
  }

  eventsOf(type: string) {
    return this.events.filter((event) => event.type === type);
  }

  send(payload, options = {}) {
    const bytes = typeof payload === 'string' ? Buffer.from(payload) : payload;
    this.association.send({ streamId: 0, ppid: 53, ...options }, bytes, this.#clock.now);
  }

  resumeReading() {
    this.paused = false;
    this.association.release(this.#unreleased);
    this.#unreleased = 0;
  }

  readonly handleEvent = (event) => {
    if (this.closed) throw new Error(`${event.type} came after closed`);
    this.events.push(event);
    if (event.type === 'message-abandoned' && !this.#unfinished.delete(event.messageId)) {
      throw new Error('a message that is not under way was abandoned');
    }
    if (event.type === 'data') this.#read(event);
    this.onEvent?.(event);
  };

  #read(event) {
    if (event.first === this.#unfinished.has(event.messageId)) throw new Error('wrong `first`');
    const parts = this.#unfinished.get(event.messageId) ?? [];
    parts.push(event.bytes);
    this.#unfinished.set(event.messageId, parts);
    if (event.last) {
      this.#unfinished.delete(event.messageId);
      this.messages.push({ ...event, bytes: Buffer.concat(parts), at: this.#clock.now });
    }
    if (this.paused) this.#unreleased += event.cost;
    else this.association.release(event.cost);
  }
}

/** Two associations on a simulated network, with a log of what they send. */
export class Pair {
  readonly network: Network;
  a: Side;
  b: Side;
  readonly log = [];
  /** Sees each packet decoded. Returning true drops it. */
  drop: ((packet) => boolean) | undefined;
  /** Turn it off for bulk. */
  logging = true;

  constructor({ both = {}, a = {}, b = {}, seed = 1, ...conditions } = {}) {
    this.network = new Network({ seed, ...conditions });
    this.a = this.attach(A, B, optionsFor(2 * seed, { ...both, ...a }));
    this.b = this.attach(B, A, optionsFor(2 * seed + 1, { ...both, ...b }));
    this.network.filter = ({ bytes, from }) => {
      if (!this.logging) return true;
      const decoded = decodePacket(bytes);
      const packet = {
        ...decoded,
        bytes,
        from: from.host === A.host ? 'a' : 'b',
        at: this.now,
        names: decoded.chunks.map(({ name }) => name),
        data: decoded.chunks.filter(({ name }) => name === 'DATA' || name === 'I-DATA'),
      };
      this.log.push(packet);
      return !this.drop?.(packet);
    };
  }

  get now() {
    return this.network.now;
  }

  /** Puts a new association at the address, in place of any that was there. */
  attach(address, peer, options: SctpOptions) {
    const remote = { port: SCTP_PORT, route: routeBetween(address, peer) };
    const side = new Side(new Association(options, remote), this.network);
    this.network.attach(address, machineHost(side.association, side.handleEvent));
    return side;
  }

  connect() {
    this.a.association.connect(this.now);
    this.network.runUntil(() => this.a.connected && this.b.connected);
    return this;
  }

  /** Drops the next `count` packets that match. */
  dropNext(matches: string | ((packet) => boolean), count = 1) {
    const test = typeof matches === 'string' ? ({ names }) => names.includes(matches) : matches;
    let left = count;
    this.drop = (packet) => left > 0 && test(packet) && left-- > 0;
  }

  /** The chunks of one name that a side has sent. */
  sent(from: 'a' | 'b', name: string) {
    return this.log
      .filter((packet) => packet.from === from)
      .flatMap(({ chunks, at }) => chunks.map((chunk) => ({ ...chunk, at })))
      .filter((chunk) => chunk.name === name);
  }

  packetWith(from: 'a' | 'b', name: string) {
    return this.log.find((packet) => packet.from === from && packet.names.includes(name));
  }

  /** Hands B a packet, and lets the answers out. */
  injectAtB(bytes: Uint8Array, from = A) {
    this.network.inject(bytes, from, B);
    this.network.runFor(0);
  }
}

/** A source that gives what it is fed, and records what it is told. */
export class ScriptedSource {
  readonly calls = [];
  readonly #script;

  constructor(...script) {
    this.#script = script;
  }

  feed(...steps) {
    this.#script.push(...steps);
  }

  pull() {
    return this.#script.shift() ?? 'wait';
  }

  settle(piece, delivered: boolean) {
    this.calls.push(`${delivered ? 'delivered' : 'lost'} ${piece.bytes.length}`);
  }

  discard() {
    this.calls.push('discard');
  }
}

export function piece(length: number, last = false, keyId?: number) {
  return { bytes: pattern(length), last, keyId };
}
