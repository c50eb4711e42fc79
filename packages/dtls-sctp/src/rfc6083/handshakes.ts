import { ContentType, type DtlsConnection, type DtlsEvent, type OpenResult } from '@sealane/dtls';
import { SealaneError } from '@sealane/wire';
import { type Connection, checkIdentity } from '../connections/connection.ts';
import { uncleanShutdown } from '../errors.ts';
import type { VerifiedPeer } from '../options.ts';
import type { SessionParts } from '../protection.ts';
import { AuthKeys } from './auth-keys.ts';
import { labelMismatch } from './errors.ts';
import { FlightQueue } from './flight-queue.ts';

/** A `Connection` here is one handshake of the one DTLS connection, and the keys that it gave. */
type State =
  | {
      readonly kind: 'negotiating';
      readonly current?: Connection | undefined;
      readonly next: Connection;
    }
  /** DTLS has finished, but the peer has yet to show that it has our Finished or the new key. */
  | {
      readonly kind: 'confirming';
      readonly current?: Connection | undefined;
      readonly next: Connection;
    }
  | { readonly kind: 'steady'; readonly current: Connection; readonly next?: undefined }
  /** Our HelloRequest awaits a ClientHello, or our ClientHello the server's flight. */
  | { readonly kind: 'inviting'; readonly current: Connection; readonly next?: undefined };

export interface HandshakeObserver {
  established(connection: Connection, isFirst: boolean, now: number): void;
  refused(now: number): void;
}

/** The handshakes of an RFC 6083 association, and the change of keys that ends each. */
export class Handshakes {
  /** The peer has sent a ClientHello or a HelloRequest, which `renegotiate` answers. */
  isPeerAsking = false;
  closeNotifyReceived = false;
  readonly flights: FlightQueue;
  readonly #parts: SessionParts;
  readonly #observer: HandshakeObserver;
  readonly #dtls: DtlsConnection;
  readonly #keys: AuthKeys;
  #state: State;
  /** The handshake that a client has asked for, until the server answers or refuses. */
  #askedFor: Connection | undefined;
  #peerChain: readonly Uint8Array[] | undefined;

  constructor(parts: SessionParts, observer: HandshakeObserver) {
    const next = parts.factory.createRfc6083(parts.role);
    this.flights = new FlightQueue(parts.lane, parts.sealer);
    this.#parts = parts;
    this.#observer = observer;
    this.#dtls = next.dtls;
    this.#keys = new AuthKeys(parts.association, parts.options.rfc6083?.labelBug ?? false);
    this.#state = { kind: 'negotiating', next };
  }

  get stage(): State['kind'] {
    return this.#state.kind;
  }

  get current(): Connection | undefined {
    return this.#state.current;
  }

  /** User messages wait from the first hello of a renegotiation to its end. */
  get sealing(): Connection | undefined {
    const state = this.#state;
    return state.kind === 'steady' && !this.isPeerAsking ? state.current : undefined;
  }

  /** We have the first exported key, and have seen no packet under it. */
  get isFirstKeyUnproven(): boolean {
    return !this.current && this.#state.next?.key === 'installed';
  }

  /** DTLS cannot send another ClientHello until the server has answered the last. */
  get isHelloUnanswered(): boolean {
    return this.#askedFor !== undefined;
  }

  start(now: number): void {
    this.#dtls.start(now);
    this.#pump(now);
  }

  renegotiate(now: number): void {
    const { role, factory } = this.#parts;
    const { current, next } = this.#state;
    if (!current || next) return;
    if (role === 'client') this.#askedFor = factory.createRfc6083(role, current);
    this.#state =
      role === 'server' && this.isPeerAsking
        ? { kind: 'negotiating', current, next: factory.createRfc6083(role, current) }
        : { kind: 'inviting', current };
    this.isPeerAsking = false;
    this.#dtls.renegotiate(factory.credentials);
    this.#pump(now);
  }

  /** Goes back to the current keys. False if the handshake has come too far for that. */
  withdraw(): boolean {
    const { current, next } = this.#state;
    if (!current || (next && next.key !== 'underived')) return false;
    this.#state = { kind: 'steady', current };
    this.#askedFor = undefined;
    return true;
  }

  /** Lets user messages go on. An answer that comes later still leads to a handshake. */
  stopInviting(): void {
    const state = this.#state;
    if (state.kind === 'inviting') this.#state = { kind: 'steady', current: state.current };
  }

  /** A peer must not escape the check for revocation by refusing to renegotiate. */
  verifyAgain(): void {
    const { current } = this;
    const chain = this.#peerChain;
    if (!current || !chain) return;
    this.#parts.emit({ type: 'verify-certificate', chain, handshakeId: current.handshakeId });
  }

  handleVerdict(handshakeId: number, verdict: VerifiedPeer | SealaneError, now: number): void {
    const { current, next } = this.#state;
    const isAwaited = next?.handshakeId === handshakeId && !next.peer;
    if (!isAwaited && current?.handshakeId !== handshakeId) return;
    const outcome = checkIdentity(verdict, current);
    if (outcome instanceof SealaneError) {
      this.#dtls.rejectCertificate(outcome, now);
    } else if (isAwaited) {
      next.peer = outcome;
      this.#dtls.acceptCertificate(now);
    }
    this.#pump(now);
  }

  handlePeerUsedKey(keyId: number): void {
    const { next } = this.#state;
    if (next?.keyId !== keyId) return;
    next.key = 'used-by-peer';
    this.#keys.handlePeerUsed(next);
  }

  handleLabelMismatch(): never {
    const { next } = this.#state;
    if (next) this.#keys.adoptMistaken(next);
    // Under that key our Finished would now arrive, and the peer would think itself connected.
    this.#parts.lane.close();
    throw labelMismatch();
  }

  open(record: Uint8Array, now: number): OpenResult {
    const result = this.#dtls.openRecord(record, now);
    if (result !== 'handled') return result;
    if (record[0] === ContentType.handshake && this.stage === 'inviting') this.#takeAnswer();
    this.#pump(now);
    return result;
  }

  closeNotify(now: number): void {
    this.#askedFor = undefined;
    this.current?.closeNotify(now);
    this.#pump(now);
  }

  advance(now: number): void {
    const keys = this.#keys;
    const state = this.#state;
    if (this.#parts.lane.allSent) keys.handleAllSent();
    if (this.flights.advance(keys.settledKeyId) && state.next) keys.activate(state.next);
    if (state.kind !== 'confirming' || !this.flights.isEmpty) return;
    if (state.next.key !== 'used-by-peer' && !this.flights.allSettled) return;
    // Until SCTP has taken our ChangeCipherSpec, it needs the old key.
    if (!this.#parts.lane.allSent) return;
    this.#state = { kind: 'steady', current: state.next };
    keys.settle(state.next, now);
    this.#observer.established(state.next, !state.current, now);
  }

  destroy(): void {
    this.#dtls.destroy();
  }

  #pump(now: number): void {
    const dtls = this.#dtls;
    this.flights.collect(dtls, now);
    for (let event = dtls.pollEvent(); event; event = dtls.pollEvent()) {
      this.#handleEvent(event, now);
    }
  }

  #handleEvent(event: DtlsEvent, now: number): void {
    const { kind, current, next } = this.#state;
    switch (event.type) {
      case 'verify-certificate':
        this.#handleCertificate(event.chain);
        break;
      case 'exporter-ready':
        if (next) this.#keys.install(next);
        break;
      case 'connected':
        if (next) this.#state = { kind: 'confirming', current, next };
        break;
      case 'renegotiation-requested':
        this.isPeerAsking = this.#dtls.canRenegotiate && !this.closeNotifyReceived;
        break;
      case 'renegotiation-refused':
        if (kind === 'steady' && !this.#askedFor) break;
        if (this.withdraw()) this.#observer.refused(now);
        break;
      case 'close-notify':
        this.closeNotifyReceived = true;
        this.isPeerAsking = false;
        if (kind === 'confirming' || this.withdraw()) break;
        throw uncleanShutdown('the peer closed DTLS in the middle of a renegotiation');
      case 'closed':
        this.flights.sendAtOnce();
        throw event.error;
    }
  }

  #takeAnswer(): void {
    const next = this.#askedFor;
    if (next) this.#state = { kind: 'negotiating', current: this.current, next };
    this.#askedFor = undefined;
  }

  #handleCertificate(chain: readonly Uint8Array[]): void {
    // It may come after we had stopped waiting.
    this.#takeAnswer();
    const { next } = this.#state;
    if (!next) return;
    this.#peerChain = chain;
    this.#parts.emit({ type: 'verify-certificate', chain, handshakeId: next.handshakeId });
  }
}
