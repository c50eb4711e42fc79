import { nodeCrypto } from '@sealane/crypto/node';
import { DtlsConnection, type DtlsOptions, MAX_RECORD_LENGTH } from '@sealane/dtls';
import { type Association, SctpEndpoint, type SctpEvent, type SctpOptions } from '@sealane/sctp';
import { EndpointHost, Network, routeBetween } from '@sealane/simulator';
import type { MessageOptions, SealaneError } from '@sealane/wire';
import { vi } from 'vitest';
import { RecordWriter } from '../../../dtls/src/record/writer.ts';
import {
  CLIENT,
  credentialsOf,
  type Overrides,
  type PairOptions,
  SCTP_PORT,
  SERVER,
  Side,
} from './pair.ts';

export const ROLES = ['client', 'server'] as const;
export const ONLY = { rfc6083: { policy: 'only' } } as const;
export const ALLOW = { rfc6083: { policy: 'allow' } } as const;
export const CHANGE_CIPHER_SPEC = 20;
export const ALERT = 21;
export const HANDSHAKE = 22;
export const APPLICATION_DATA = 23;

export type Role = (typeof ROLES)[number];

export interface Quirks {
  labelBug?: boolean;
  /** Its Finished goes under the old key. Default: as OpenSSL, only when it is the client. */
  switchesLate?: boolean;
  /** How long after SCTP has acknowledged a message DTLS reads it. */
  readDelay?: number;
  sctp?: Partial<SctpOptions>;
  dtls?: Partial<DtlsOptions>;
}

/**
 * Bare SCTP and DTLS, put together as OpenSSL is on Linux: SHA-1, ten streams, no I-DATA, only
 * DATA and FORWARD TSN authenticated, and the old key dropped as soon as both sides have changed.
 */
export class OldPeer {
  association!: Association;
  readonly dtls: DtlsConnection;
  readonly received: { streamId: number; text: string }[] = [];
  credentials: DtlsOptions['credentials'];
  handshakes = 0;
  closeNotify = false;
  error: SealaneError | undefined;
  closed: { error: SealaneError | undefined } | undefined;
  /** A user message came in the middle of a handshake, which OpenSSL does not survive. */
  wasInterrupted = false;
  isDeaf = false;
  onRequest = () => this.renegotiate();
  onConnected = () => this.start();
  readonly #network: Network;
  readonly #role: Role;
  readonly #quirks: Quirks;
  readonly #unsent: Uint8Array[] = [];
  readonly #early: (() => void)[] = [];
  #isNegotiating = false;
  #isDry = false;
  #keyId = 0;
  #activeKeyId = 0;

  constructor(network: Network, role: Role, quirks: Quirks = {}) {
    this.#network = network;
    this.#role = role;
    this.#quirks = quirks;
    this.credentials = quirks.dtls?.credentials ?? credentialsOf(role);
    this.dtls = new DtlsConnection({
      crypto: nodeCrypto,
      role,
      credentials: this.credentials,
      carrier: 'sctp',
      rfc6083: { isFallback: false, allowAnonymous: false },
      ...quirks.dtls,
    });
    const endpoint = new SctpEndpoint({
      crypto: nodeCrypto,
      lowerLayer: 'udp',
      localPort: SCTP_PORT,
      maxPacketSize: 1232,
      listen: role === 'server',
      streams: 10,
      interleaving: false,
      authentication: { chunkTypes: [0, 192], hmacs: ['sha1'] },
      ...quirks.sctp,
    });
    const host = new EndpointHost<SctpEvent, Association>(endpoint, (event, association) => {
      this.association = association;
      this.#handle(event);
    });
    network.attach(role === 'client' ? CLIENT : SERVER, host);
    if (role === 'server') return;
    this.association = endpoint.connect(routeBetween(CLIENT, SERVER), SCTP_PORT, 0);
    host.sessions.add(this.association);
  }

  get texts() {
    return this.received.map(({ text }) => text);
  }

  start() {
    this.dtls.start(0);
    this.#pump();
  }

  renegotiate() {
    this.dtls.renegotiate(this.credentials);
    this.#pump();
  }

  close() {
    this.dtls.close(0);
    this.#pump();
  }

  /** Sends a warning alert, which the DTLS connection has no method for. */
  warn(description: number) {
    const { sealInPlace } = RecordWriter.prototype;
    const spy = vi.spyOn(RecordWriter.prototype, 'sealInPlace');
    spy.mockImplementation(function (this: RecordWriter, _type, ...rest) {
      return sealInPlace.call(this, ALERT, ...rest);
    });
    this.send(String.fromCharCode(1, description), { streamId: 0, ppid: 0 });
    spy.mockRestore();
    this.#isNegotiating = false;
  }

  seal(text: string) {
    const record = Buffer.alloc(text.length + this.dtls.sealOverhead);
    record.write(text, this.dtls.sealPrefix);
    this.dtls.sealRecord(record, 0, text.length);
    return record;
  }

  send(text: string, options: Partial<MessageOptions> = {}) {
    this.sendRaw(this.seal(text), options);
  }

  sendRaw(bytes: Uint8Array, options: Partial<MessageOptions> = {}, keyId = this.#activeKeyId) {
    const source = { pull: () => ({ bytes, last: true, keyId }) };
    this.association.send({ streamId: 1, ppid: 46, ...options }, source, this.#network.now);
  }

  #handle(event: SctpEvent) {
    if (event.type === 'connected') this.onConnected();
    if (event.type === 'closed') this.closed = event;
    if (event.type === 'sender-dry') {
      this.#isDry = true;
      this.#flush();
    }
    if (event.type !== 'data') return;
    this.association.release(event.cost);
    const read = () => this.#read(event.bytes, event.streamId);
    if (this.#quirks.readDelay) this.#network.after(this.#quirks.readDelay, read);
    else read();
  }

  #read(record: Uint8Array, streamId: number) {
    if (this.closed || this.isDeaf) return;
    if (record[0] === HANDSHAKE && this.#role === 'client') this.#isNegotiating = true;
    const result = this.dtls.openRecord(record, 0);
    if (result === 'invalid') throw new Error('the peer could not open a record');
    if (result === 'early') this.#early.push(() => this.#read(record, streamId));
    if (typeof result !== 'string') {
      this.wasInterrupted ||= this.#isNegotiating;
      this.received.push({ streamId, text: Buffer.from(result).toString() });
    }
    this.#pump();
  }

  #pump() {
    const { dtls } = this;
    const buffer = new Uint8Array(MAX_RECORD_LENGTH);
    for (let length = dtls.pollTransmit(buffer, 0); length; length = dtls.pollTransmit(buffer, 0)) {
      this.#unsent.push(buffer.slice(0, length));
    }
    const event = dtls.pollEvent();
    if (!event) return this.#flush();
    if (event.type === 'verify-certificate') dtls.acceptCertificate(0);
    if (event.type === 'close-notify') this.closeNotify = true;
    if (event.type === 'closed') this.error = event.error;
    if (event.type === 'renegotiation-requested') {
      this.#isNegotiating = this.#role === 'server';
      this.onRequest();
    }
    if (event.type === 'exporter-ready') {
      const label = `EXPORTER_DTLS_OVER_SCTP${this.#quirks.labelBug ? '\0' : ''}`;
      this.association.addKey(++this.#keyId, dtls.exportKeyingMaterial(label, 64));
    }
    if (event.type === 'connected') {
      this.#isNegotiating = false;
      this.handshakes++;
      for (const read of this.#early.splice(0)) read();
    }
    this.#pump();
  }

  #flush() {
    const protocol = { streamId: 0, ppid: 0 };
    while (this.#unsent.length > 0 && !this.closed) {
      const changes = this.#unsent[0][0] === CHANGE_CIPHER_SPEC;
      if (changes && !this.#isDry) return this.association.notifyWhenDry();
      this.#isDry = false;
      this.sendRaw(this.#unsent.shift()!, protocol);
      if (!changes) continue;
      const late = this.#quirks.switchesLate ?? this.#role === 'client';
      this.sendRaw(this.#unsent.shift()!, protocol, late ? this.#activeKeyId : this.#keyId);
      this.#activeKeyId = this.#keyId;
      this.association.setActiveKey(this.#keyId);
    }
    const hasChanged = this.handshakes === this.#keyId && this.#activeKeyId === this.#keyId;
    const mayDrop = this.#role === 'client' || !this.#quirks.switchesLate;
    if (hasChanged && mayDrop && this.#keyId > 0) this.association.removeKey(this.#keyId - 1);
  }
}

export interface OldPairOptions {
  ours?: Overrides;
  quirks?: Quirks;
  network?: PairOptions['network'];
}

/** Our side in this role, under `allow`, and an old peer in the other. The client has begun. */
export function meetOldPeer(role: Role, options: OldPairOptions = {}) {
  const network = new Network(options.network);
  const ours = new Side(network, role, '1.2', {
    ...ALLOW,
    ...options.ours,
    dtls: { versions: undefined, ...options.ours?.dtls },
  });
  const peer = new OldPeer(network, role === 'client' ? 'server' : 'client', options.quirks);
  if (role === 'client') {
    ours.session = ours.endpoint.connect(routeBetween(CLIENT, SERVER), SCTP_PORT, 0);
    ours.host.sessions.add(ours.session);
  }
  const finishHandshakes = (count: number) =>
    network.runUntil(() => {
      if (ours.closed) throw ours.error ?? new Error('closed');
      const done = ours.connected ? ours.session.stats().rekeys + 1 : 0;
      return done >= count && peer.handshakes >= count;
    });
  return { network, ours, peer, finishHandshakes };
}

export function connectOldPeer(role: Role, options: OldPairOptions = {}) {
  const rig = meetOldPeer(role, options);
  rig.finishHandshakes(1);
  rig.network.runFor(1000);
  return rig;
}
