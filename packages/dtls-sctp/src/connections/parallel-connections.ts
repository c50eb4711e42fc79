import { type DtlsEvent, isClientHello, recordConnectionIdOffset } from '@sealane/dtls';
import { NEVER, SealaneError } from '@sealane/wire';
import { decryptionFailed, unprotectedData } from '../errors.ts';
import type { Emit } from '../events.ts';
import type { VerifiedPeer } from '../options.ts';
import type { OpenedRecord } from '../receive/message-opener.ts';
import type { ProtocolLane } from '../send/protocol-lane.ts';
import { type Connection, checkIdentity, pollRecord } from './connection.ts';
import type { ConnectionFactory } from './connection-factory.ts';
import type { HelloGate } from './hello-gate.ts';
import type { KeyRing } from './key-ring.ts';
import { Retirement } from './retirement.ts';

/** Draft §4.7: never more than two connections. */
type State =
  | { readonly kind: 'first-handshake'; readonly next: Connection }
  | { readonly kind: 'single'; readonly current: Connection }
  | { readonly kind: 'rekeying'; readonly current: Connection; readonly next: Connection }
  | { readonly kind: 'retiring'; readonly current: Connection; readonly retirement: Retirement };

export interface ConnectionObserver {
  handshakeStarted(): void;
  established(connection: Connection, isFirst: boolean, now: number): void;
  /** The association goes on under the current connection. */
  rekeyFailed(error: SealaneError, now: number): void;
  keyUpdateRequested(): void;
  keyUpdateAcknowledged(): void;
}

export interface ConnectionParts {
  readonly factory: ConnectionFactory;
  readonly keys: KeyRing;
  readonly lane: ProtocolLane;
  readonly hellos: HelloGate;
  readonly observer: ConnectionObserver;
  readonly emit: Emit;
}

/** change_cipher_spec, alert, handshake and ack. */
const PLAINTEXT_CONTENT_TYPES = [20, 21, 22, 26];

/**
 * The DTLS connections of one association, and the passage from each to the next. A failure that
 * must end the association is thrown, after any alert has been queued.
 */
export class ParallelConnections {
  readonly #parts: ConnectionParts;
  #state: State;
  #progressed = false;
  /** Set when the first connection is retired. */
  #lackedFirstRecord: boolean | undefined;
  /** Connection IDs of handshakes given up since the last that succeeded. */
  readonly #staleIds = new Set<number>();

  constructor(role: 'client' | 'server', parts: ConnectionParts) {
    this.#parts = parts;
    this.#state = { kind: 'first-handshake', next: parts.factory.create(role) };
  }

  /** The newest established connection. */
  get current(): Connection | undefined {
    return this.#state.kind === 'first-handshake' ? undefined : this.#state.current;
  }

  /** The connection whose handshake is under way. */
  get next(): Connection | undefined {
    const state = this.#state;
    return state.kind === 'first-handshake' || state.kind === 'rekeying' ? state.next : undefined;
  }

  get retirement(): Retirement | undefined {
    return this.#state.kind === 'retiring' ? this.#state.retirement : undefined;
  }

  get all(): Connection[] {
    return [this.retirement?.old, this.current, this.next].filter((each) => each !== undefined);
  }

  /** The connection that protects user messages. */
  get sealing(): Connection | undefined {
    return this.retirement?.sealingConnection ?? this.current;
  }

  /** Of the first connection. */
  get lacksFirstRecord(): boolean {
    return this.#lackedFirstRecord ?? this.all[0].dtls.lacksFirstRecord;
  }

  get isSingle(): boolean {
    return this.#state.kind === 'single';
  }

  get isHelloWaiting(): boolean {
    return this.#parts.hellos.isWaiting;
  }

  /** Whether a handshake has moved on since the last call, so that held records may now open. */
  takeProgress(): boolean {
    const progressed = this.#progressed;
    this.#progressed = false;
    return progressed;
  }

  /** Call when SCTP is established. */
  start(now: number): void {
    const { next } = this;
    if (next?.role !== 'client') return;
    next.dtls.start(now);
    this.#pump(next, now);
  }

  /** Begins a rekey if there is room for one: the peer's if it waits, else ours if `wanted`. */
  beginRekey(wanted: boolean, now: number): void {
    if (this.#state.kind !== 'single') return;
    const { hellos, factory, observer } = this.#parts;
    const peerHello = hellos.isWaiting ? hellos.admit(now) : undefined;
    if (!peerHello && (hellos.isWaiting || !wanted)) return;

    const { current } = this.#state;
    const next = factory.create(peerHello ? 'server' : 'client', current);
    this.#staleIds.delete(next.connectionId);
    this.#state = { kind: 'rekeying', current, next };
    observer.handshakeStarted();
    this.start(now);
    for (const record of peerHello ?? []) {
      if (this.next === next) this.#openOn(next, record, now);
    }
  }

  /**
   * Draft §4.10, steps 2 and 5. A handshake that has its key may already be complete at the peer,
   * so it must run to its end.
   */
  cancelRekey(now: number): void {
    this.#parts.hellos.clear();
    const state = this.#state;
    if (state.kind === 'rekeying' && state.next.key === 'underived') {
      state.next.closeNotify(now);
      this.sendRecords(state.next, now);
      this.#giveUp(state.current, state.next);
    }
  }

  /** Moves the closing of the old connection on. */
  advanceRetirement(now: number): void {
    const { retirement } = this;
    if (!retirement) return;
    const finished = retirement.advance(now);
    this.sendRecords(retirement.old, now);
    if (finished) this.#retire();
  }

  closeAll(now: number): void {
    for (const connection of this.all) {
      connection.closeNotify(now);
      this.sendRecords(connection, now);
    }
  }

  /** Queues what the connection's DTLS has to say. */
  sendRecords(connection: Connection, now: number): void {
    const { keys, lane } = this.#parts;
    const { dtls } = connection;
    for (let record = pollRecord(dtls, now); record; record = pollRecord(dtls, now)) {
      // A peer that uses the exported key may have dropped the empty one, and would miss an alert.
      if (connection.key === 'used-by-peer') keys.leaveEmptyKey(connection, now);
      lane.sendRecord(record, connection === this.next ? keys.activeKeyId : connection.keyId);
    }
  }

  /** Writing a KeyUpdate ends a connection that has no message number left for it. */
  sendKeyUpdate(connection: Connection, now: number): void {
    this.sendRecords(connection, now);
    this.#pump(connection, now);
  }

  /** A peer that has our Finished drops the empty key, and would not hear an ABORT under it. */
  prepareAbort(now: number): void {
    const { next } = this;
    if (next?.key === 'used-by-peer' || (next?.key === 'installed' && this.#parts.lane.allSent)) {
      this.#parts.keys.leaveEmptyKey(next, now);
    }
  }

  handlePeerUsedKey(keyId: number): void {
    const { next } = this;
    if (next?.keyId === keyId) next.key = 'used-by-peer';
  }

  /**
   * A peer that sends its flight under the exported key has dropped the empty one, and needs SACKs
   * that it can read. Other packets under that key may have overtaken a flight under the empty one.
   */
  handleFlightUnder(keyId: number | undefined, now: number): void {
    const { next } = this;
    if (next && next.keyId === keyId) this.#parts.keys.leaveEmptyKey(next, now);
  }

  /** A refusal ends the association, at a rekey too: that is how a revoked peer is cut off. */
  handleVerdict(handshakeId: number, verdict: VerifiedPeer | SealaneError, now: number): void {
    const { next, current } = this;
    if (next?.handshakeId !== handshakeId || next.peer) return;
    const outcome = checkIdentity(verdict, current);
    if (outcome instanceof SealaneError) {
      next.dtls.rejectCertificate(outcome, now);
      this.sendRecords(next, now);
      throw outcome;
    }
    next.peer = outcome;
    next.dtls.acceptCertificate(now);
    this.#pump(next, now);
  }

  open(record: Uint8Array, underEmptyKey: boolean, now: number): OpenedRecord {
    if (underEmptyKey && this.current) {
      throw unprotectedData('a record came under the empty key after the handshake');
    }
    const idOffset = recordConnectionIdOffset(record);
    if (idOffset < 0) return this.#openPlaintext(record, underEmptyKey, now);

    const id = record[idOffset];
    const connection = this.#connectionWith(id);
    if (connection) return this.#openOn(connection, record, now);
    if (this.#staleIds.has(id)) return 'stale';
    throw decryptionFailed(`no connection has the ID ${id}`);
  }

  nextDeadline(): number {
    return Math.min(this.#parts.hellos.nextDeadline(), this.retirement?.nextDeadline() ?? NEVER);
  }

  #connectionWith(id: number): Connection | undefined {
    const { current } = this;
    if (current?.connectionId === id) return current;
    const other = this.next ?? this.retirement?.old;
    return other?.connectionId === id ? other : undefined;
  }

  /** Only the start of a handshake goes without a Connection ID. */
  #openPlaintext(record: Uint8Array, underEmptyKey: boolean, now: number): OpenedRecord {
    if (!PLAINTEXT_CONTENT_TYPES.includes(record[0])) {
      throw unprotectedData('the peer sent a record without a Connection ID');
    }
    const state = this.#state;
    const isHello = isClientHello(record);
    if (isHello && state.kind === 'rekeying' && state.next.role === 'client') {
      // Draft §4.7: of two crossed ClientHellos, that of the existing connection's client stands.
      if (state.current.role === 'client') return 'handled';
      this.#giveUp(state.current, state.next);
    }
    // A DTLS 1.3 client finishes first, and may begin a rekey while we still judge its certificate.
    const isAhead =
      state.kind === 'first-handshake' && !underEmptyKey && (isHello || this.isHelloWaiting);
    if (this.next && !isAhead) return this.#openOn(this.next, record, now);
    if (!isHello) {
      // Only an alert can follow a ClientHello that we have not answered, and it withdraws it.
      this.#parts.hellos.clear();
      return 'handled';
    }
    // The peer starts over only when it has our close_notify, acknowledged or not.
    if (this.retirement?.bothClosed) this.#retire();
    this.#parts.hellos.hold(record);
    return 'handled';
  }

  #openOn(connection: Connection, record: Uint8Array, now: number): OpenedRecord {
    const result = connection.dtls.openRecord(record, now);
    if (typeof result !== 'string') {
      connection.bytesProtected += result.length;
      return { plaintext: result, connection };
    }
    if (result === 'invalid') throw decryptionFailed('it is not authentic');
    if (result === 'handled') this.#pump(connection, now);
    return result;
  }

  /** Events come first: they decide under which SCTP-AUTH key the records go. */
  #pump(connection: Connection, now: number): void {
    this.#progressed = true;
    for (let event = connection.dtls.pollEvent(); event; event = connection.dtls.pollEvent()) {
      this.#handleEvent(connection, event, now);
      if (this.#staleIds.has(connection.connectionId)) return;
    }
    this.sendRecords(connection, now);
  }

  #handleEvent(connection: Connection, event: DtlsEvent, now: number): void {
    const { keys, observer, emit } = this.#parts;
    switch (event.type) {
      case 'verify-certificate':
        emit({ ...event, handshakeId: connection.handshakeId });
        break;
      case 'exporter-ready':
        keys.install(connection);
        break;
      case 'connected':
        this.#establish(connection, now);
        break;
      case 'key-update-requested':
        if (connection === this.current) observer.keyUpdateRequested();
        break;
      case 'keys-updated':
        observer.keyUpdateAcknowledged();
        break;
      case 'close-notify':
        connection.closeNotifyReceived = true;
        break;
      case 'closed':
        this.sendRecords(connection, now);
        this.#fail(connection, event.error, now);
        break;
    }
  }

  #establish(connection: Connection, now: number): void {
    const { keys, lane, observer } = this.#parts;
    const old = this.current;
    this.#state = old
      ? { kind: 'retiring', current: connection, retirement: new Retirement(old, connection, lane) }
      : { kind: 'single', current: connection };
    this.#staleIds.clear();
    keys.established(connection, !old, now);
    observer.established(connection, !old, now);
  }

  /** Only a rekey that the peer has not begun to rely on can fail and leave the association up. */
  #fail(connection: Connection, error: SealaneError, now: number): void {
    const state = this.#state;
    const isRekey = state.kind === 'rekeying' && state.next === connection;
    if (!isRekey || connection.key === 'used-by-peer') throw error;
    this.#giveUp(state.current, connection);
    this.#parts.observer.rekeyFailed(error, now);
  }

  #giveUp(current: Connection, next: Connection): void {
    this.#parts.keys.expunge(next);
    this.#staleIds.add(next.connectionId);
    this.#state = { kind: 'single', current };
    this.#progressed = true;
  }

  #retire(): void {
    if (this.#state.kind !== 'retiring') return;
    this.#lackedFirstRecord = this.lacksFirstRecord;
    this.#parts.keys.expunge(this.#state.retirement.old);
    this.#state = { kind: 'single', current: this.#state.current };
  }
}
