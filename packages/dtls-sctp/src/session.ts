import type { DtlsSecurity } from '@sealane/dtls';
import type { Association, SctpEvent, SctpStats, StreamRequest } from '@sealane/sctp';
import {
  BytesSource,
  type Machine,
  type MessageOptions,
  type MessageSource,
  type MessageTransport,
  NEVER,
  Queue,
  type Route,
  SealaneError,
} from '@sealane/wire';
import type { Connection } from './connections/connection.ts';
import { ConnectionFactory } from './connections/connection-factory.ts';
import { HelloGate } from './connections/hello-gate.ts';
import { KeyRing } from './connections/key-ring.ts';
import { ParallelConnections } from './connections/parallel-connections.ts';
import { Rekeying } from './connections/rekeying.ts';
import { DEFAULT_CONTROL_PPID, readControlMessage } from './control-message.ts';
import { streamRefused, streamZeroReset } from './errors.ts';
import type { DtlsSctpEvent } from './events.ts';
import { Failure } from './failure.ts';
import type { DtlsSctpMode, DtlsSctpOptions, LocalCredentials, VerifiedPeer } from './options.ts';
import { MessageOpener } from './receive/message-opener.ts';
import { MessageSealer } from './send/message-sealer.ts';
import { ProtocolLane } from './send/protocol-lane.ts';
import { Shutdown } from './shutdown.ts';

const DEFAULT_MAX_PARTIAL_RECORD_BYTES = 32 * 2 ** 20;

export interface DtlsSctpStats {
  readonly sctp: SctpStats;
  readonly rekeys: number;
  /** The SCTP-AUTH key of the newest connection; 0 during the first handshake. */
  readonly keyId: number;
  readonly connections: number;
  readonly recordsSealed: number;
  readonly recordsOpened: number;
}

type State =
  | { readonly kind: 'running' }
  | { readonly kind: 'failing'; readonly failure: Failure }
  | { readonly kind: 'closed' };

/**
 * One association protected as draft-ietf-tsvwg-dtls-over-sctp-bis-04 says. Commands only note what
 * is wanted; `advance` then takes SCTP's events and lets each procedure take its next step.
 */
export class DtlsSctpSession implements Machine<DtlsSctpEvent>, MessageTransport {
  /** In the association. A rekey's DTLS client is whichever side starts it. */
  readonly role: 'client' | 'server';
  readonly mode: DtlsSctpMode = 'dtls-sctp';
  readonly maxMessageSize: number = Number.POSITIVE_INFINITY;
  readonly isPeerAnonymous: boolean = false;
  readonly #association: Association;
  readonly #isMultihomed: boolean;
  readonly #controlPpid: number;
  readonly #events = new Queue<DtlsSctpEvent>();
  readonly #streamsBeingReset = new Set<number>();
  readonly #factory: ConnectionFactory;
  readonly #lane: ProtocolLane;
  readonly #sealer: MessageSealer;
  readonly #opener: MessageOpener;
  readonly #connections: ParallelConnections;
  readonly #rekeying: Rekeying;
  readonly #shutdown: Shutdown;
  #state: State = { kind: 'running' };

  constructor(
    association: Association,
    options: DtlsSctpOptions,
    side: { role: 'client' | 'server'; serverName?: string | undefined },
    now: number,
  ) {
    const emit = (event: DtlsSctpEvent): void => this.#events.push(event);
    this.role = side.role;
    this.#association = association;
    this.#isMultihomed = options.sctp?.localAddresses !== undefined;
    this.#controlPpid = options.controlPpid ?? DEFAULT_CONTROL_PPID;
    this.#factory = new ConnectionFactory(options, side.role, side.serverName);
    this.#sealer = new MessageSealer(association, () => this.#sealingConnection());
    this.#lane = new ProtocolLane(
      association,
      this.#controlPpid,
      (streamId) => this.#sealer.isInMidMessage(streamId) || this.#streamsBeingReset.has(streamId),
    );
    const parts = { association, lane: this.#lane, sealer: this.#sealer };
    this.#rekeying = new Rekeying({ ...parts, emit }, options, now);
    this.#connections = new ParallelConnections(side.role, {
      factory: this.#factory,
      keys: new KeyRing(association),
      lane: this.#lane,
      hellos: new HelloGate(options.rekey?.maxPerSecond),
      observer: this.#rekeying,
      emit,
    });
    this.#opener = new MessageOpener({
      controlPpid: this.#controlPpid,
      maxPartialRecordBytes: options.maxPartialRecordBytes ?? DEFAULT_MAX_PARTIAL_RECORD_BYTES,
      emit,
      open: (record, underEmptyKey, now) => this.#connections.open(record, underEmptyKey, now),
      onControlMessage: (bytes, protectedBy) => this.#handleControlMessage(bytes, protectedBy),
      releaseWindow: (cost) => association.release(cost),
    });
    this.#shutdown = new Shutdown(
      { ...parts, connections: this.#connections, opener: this.#opener, emit },
      options.allowHalfOpen ?? false,
    );
  }

  get streamCount(): number {
    return this.#association.streamCount;
  }

  get route(): Route | undefined {
    return this.#association.route;
  }

  get transmitRoute(): Route | undefined {
    return this.#association.transmitRoute;
  }

  get security(): DtlsSecurity | undefined {
    return this.#connections.current?.dtls.security;
  }

  get canChangeAddresses(): boolean {
    return this.#isMultihomed && this.#association.peer?.addressReconfiguration === true;
  }

  /** True until a handshake that began after the last `rekey` has completed. */
  get rekeyRequested(): boolean {
    return this.#rekeying.requested;
  }

  stats(): DtlsSctpStats {
    return {
      sctp: this.#association.stats(),
      rekeys: this.#rekeying.completed,
      keyId: this.#connections.current?.keyId ?? 0,
      connections: this.#state.kind === 'closed' ? 0 : this.#connections.all.length,
      recordsSealed: this.#sealer.recordsSealed,
      recordsOpened: this.#opener.recordsOpened,
    };
  }

  handlePacket(packet: Uint8Array, now: number, route?: Route): void {
    this.#association.handlePacket(packet, now, route);
    this.advance(now);
  }

  handleTimeout(now: number): void {
    this.#association.handleTimeout(now);
    this.advance(now);
  }

  pollTransmit(buffer: Uint8Array, now: number, offset?: number): number {
    const length = this.#association.pollTransmit(buffer, now, offset);
    if (length > 0) return length;
    // Sending changes things too: it can make a rekey due, or finish a drain.
    this.advance(now);
    return this.#association.pollTransmit(buffer, now, offset);
  }

  pollEvent(): DtlsSctpEvent | undefined {
    return this.#events.shift();
  }

  nextDeadline(): number {
    const state = this.#state;
    if (state.kind === 'closed') return NEVER;
    const ownDeadline =
      state.kind === 'failing'
        ? state.failure.abortAt
        : Math.min(this.#rekeying.nextDeadline(), this.#connections.nextDeadline());
    return Math.min(this.#association.nextDeadline(), ownDeadline);
  }

  /** Takes empty messages too. */
  send(options: MessageOptions, payload: Uint8Array | MessageSource, now: number): void {
    if (this.#state.kind === 'failing') throw this.#state.failure.error;
    if (this.#state.kind === 'closed' || !this.#shutdown.acceptsMessages) {
      throw new SealaneError('ERR_CLOSED', 'the association is shutting down or closed');
    }
    if (options.ppid === this.#controlPpid) {
      const message = `PPID ${options.ppid} is that of DTLS/SCTP's control messages: use another`;
      throw new SealaneError('ERR_INVALID_ARGUMENT', message);
    }
    const source = payload instanceof Uint8Array ? new BytesSource(payload) : payload;
    this.#sealer.send(options, source, now);
  }

  resume(streamId: number): void {
    this.#association.resume(streamId);
  }

  release(cost: number): void {
    this.#opener.release(cost);
  }

  resetStream(streamId: number, now: number): void {
    if (streamId === 0) throw streamZeroReset();
    this.#association.resetStream(streamId, now);
    this.#streamsBeingReset.add(streamId);
  }

  reconfigure(request: StreamRequest): void {
    if (
      'streamIds' in request &&
      (request.streamIds.length === 0 || request.streamIds.includes(0))
    ) {
      throw streamZeroReset();
    }
    this.#association.reconfigure(request);
  }

  notifyWhenDry(): void {
    this.#association.notifyWhenDry();
  }

  setPrimaryPath(remoteHost: string): void {
    this.#association.setPrimaryPath(remoteHost);
  }

  changeAddress(...change: Parameters<Association['changeAddress']>): void {
    this.#association.changeAddress(...change);
  }

  acceptCertificate(handshakeId: number, peer: VerifiedPeer, now: number): void {
    this.#judge(handshakeId, peer, now);
  }

  rejectCertificate(handshakeId: number, error: SealaneError, now: number): void {
    this.#judge(handshakeId, error, now);
  }

  /** Sets up a new connection as soon as there is room for one. */
  rekey(now: number): void {
    this.#rekeying.request();
    this.advance(now);
  }

  /** A DTLS 1.3 KeyUpdate. Prefer `rekey`: this pauses traffic and renews no identity. */
  updateKeys(requestPeer: boolean, now: number): void {
    if (this.security?.version !== '1.3') {
      throw new SealaneError('ERR_INVALID_STATE', 'KeyUpdate needs a DTLS 1.3 connection');
    }
    this.#rekeying.wantKeyUpdate(requestPeer);
    this.advance(now);
  }

  /** For the next handshake on. */
  setCredentials(credentials: LocalCredentials): void {
    this.#factory.credentials = credentials;
  }

  shutdown(now: number): void {
    this.#shutdown.begin();
    this.advance(now);
  }

  abort(error: SealaneError, now: number): void {
    if (this.#state.kind === 'closed') return;
    this.#connections.prepareAbort();
    this.#association.abort(error, now);
    for (let event = this.#association.pollEvent(); event; event = this.#association.pollEvent()) {
      if (event.type === 'send-failed') this.#events.push(event);
    }
    this.#close(this.#state.kind === 'failing' ? this.#state.failure.error : error);
  }

  /** Acts on what the association has to report. The endpoint calls it after each packet. */
  advance(now: number): void {
    if (this.#state.kind === 'running') {
      try {
        this.#takeAssociationEvents(now);
        if (this.#state.kind === 'running') this.#advanceProcedures(now);
      } catch (error) {
        this.#fail(error, now);
      }
    }
    if (this.#state.kind === 'failing') this.#advanceFailure(this.#state.failure, now);
  }

  #takeAssociationEvents(now: number): void {
    for (let event = this.#association.pollEvent(); event; event = this.#association.pollEvent()) {
      this.#handleAssociationEvent(event, now);
      this.#retryHeldRecords(now);
    }
  }

  #handleAssociationEvent(event: SctpEvent, now: number): void {
    switch (event.type) {
      case 'connected':
        this.#reportRefusedStream();
        this.#connections.start(now);
        break;
      case 'data':
        this.#opener.handleData(event, now);
        break;
      case 'message-abandoned':
        this.#opener.handleAbandoned(event.messageId, now);
        break;
      case 'incoming-reset':
        this.#opener.handleReset(event, now);
        break;
      case 'outgoing-reset':
        for (const streamId of event.streamIds) this.#streamsBeingReset.delete(streamId);
        this.#events.push(event);
        break;
      case 'send-failed':
      case 'sender-dry':
      case 'reconfigured':
      case 'streams-added':
      case 'path':
      case 'address-change':
        this.#events.push(event);
        break;
      case 'peer-used-key':
        this.#connections.handlePeerUsedKey(event.keyId);
        break;
      case 'peer-shutdown':
        this.#shutdown.handleSctpShutdown();
        break;
      case 'closed': {
        const error = this.#shutdown.outcome(event.error);
        this.#close(error && this.#rekeying.explain(error));
        break;
      }
    }
  }

  /** As it connects, SCTP drops what was queued for streams that the peer does not allow. */
  #reportRefusedStream(): void {
    const streamId = this.#sealer.lastDiscardedOn;
    if (streamId === undefined) return;
    const error = streamRefused(streamId, this.streamCount);
    this.#shutdown.noteLoss(error);
    this.#events.push({ type: 'warning', error });
  }

  #advanceProcedures(now: number): void {
    const connections = this.#connections;
    this.#rekeying.advance(connections, this.#shutdown.allowsRekey, now);
    this.#retryHeldRecords(now);
    if (!this.#rekeying.pausesSending) this.#shutdown.advance(now);
    this.#lane.flush(now);
    this.#sealer.wakeParkedStreams();
  }

  #retryHeldRecords(now: number): void {
    while (this.#state.kind === 'running' && this.#connections.takeProgress()) {
      this.#opener.retryHeld(now);
    }
  }

  #handleControlMessage(bytes: Uint8Array, protectedBy: Connection): void {
    const message = readControlMessage(bytes);
    if (message === 'shutdown-request') this.#shutdown.handlePeerFinished();
    else if (message === 'ready-to-close') {
      this.#connections.retirement?.handleReadyToClose(protectedBy);
    } else this.#events.push({ type: 'warning', error: message });
  }

  #sealingConnection(): Connection | undefined {
    const paused = this.#state.kind !== 'running' || this.#rekeying.pausesSending;
    return paused ? undefined : this.#connections.sealing;
  }

  #judge(handshakeId: number, verdict: VerifiedPeer | SealaneError, now: number): void {
    if (this.#state.kind !== 'running') return;
    try {
      this.#connections.handleVerdict(handshakeId, verdict, now);
    } catch (error) {
      this.#fail(error, now);
    }
    this.advance(now);
  }

  /** The parts throw a SealaneError to end the association. Anything else is a fault of ours. */
  #fail(error: unknown, now: number): void {
    if (!(error instanceof SealaneError)) throw error;
    this.#state = { kind: 'failing', failure: new Failure(error, now) };
  }

  #advanceFailure(failure: Failure, now: number): void {
    if (!failure.advance(this.#association, this.#lane, (event) => this.#events.push(event), now))
      return;
    // An ABORT is not encrypted, so it gives the code and none of the names in the message.
    const { code } = failure.error;
    this.abort(new SealaneError(code, code), now);
  }

  #close(error: SealaneError | undefined): void {
    this.#state = { kind: 'closed' };
    for (const connection of this.#connections.all) connection.dtls.destroy();
    this.#events.push({ type: 'closed', error });
  }
}
