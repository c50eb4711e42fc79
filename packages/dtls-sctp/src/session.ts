import { type DtlsSecurity, MAX_PLAINTEXT_LENGTH } from '@sealane/dtls';
import type { Association, SctpEvent, SctpStats, StreamRequest } from '@sealane/sctp';
import {
  type MessageOptions,
  type MessageSource,
  NEVER,
  Queue,
  type Route,
  SealaneError,
  type SendStream,
  type StreamObserver,
  type StreamOptions,
  type StreamTransport,
} from '@sealane/wire';
import { ConnectionFactory } from './connections/connection-factory.ts';
import { DEFAULT_CONTROL_PPID } from './control-message.ts';
import { DraftProtection } from './draft-protection.ts';
import { dataMissing, streamRefused, streamZeroReset } from './errors.ts';
import type { DtlsSctpEvent } from './events.ts';
import { Failure } from './failure.ts';
import { modeFor } from './mandatory-options.ts';
import type { DtlsSctpMode, DtlsSctpOptions, LocalCredentials, VerifiedPeer } from './options.ts';
import type { Protection, SessionParts } from './protection.ts';
import { messageTooLarge } from './rfc6083/errors.ts';
import { Rfc6083Protection } from './rfc6083/protection.ts';
import { MessageSealer } from './send/message-sealer.ts';
import { ProtocolLane } from './send/protocol-lane.ts';

const DEFAULT_HANDSHAKE_TIMEOUT = 30_000;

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
 * One protected association. Commands only note what is wanted; `advance` then takes SCTP's events
 * and lets the procedures of the mode take their next step.
 */
export class DtlsSctpSession implements StreamTransport<DtlsSctpEvent> {
  /** In the association. In the draft, a rekey's DTLS client is whichever side starts it. */
  readonly role: 'client' | 'server';
  readonly #association: Association;
  readonly #parts: SessionParts;
  readonly #events = new Queue<DtlsSctpEvent>();
  readonly #streamsBeingReset = new Set<number>();
  #protection: Protection;
  #state: State = { kind: 'running' };
  /** A message will never be delivered, so the close cannot count as clean. */
  #loss: SealaneError | undefined;

  constructor(
    association: Association,
    options: DtlsSctpOptions,
    { role, serverName }: { role: 'client' | 'server'; serverName?: string | undefined },
    now: number,
  ) {
    // Before the check, a user message could get a TSN that a forgery under the empty key has taken.
    const sealer = new MessageSealer(
      association,
      (ppid, payload) => this.#checkMessage(ppid, payload),
      () =>
        this.#state.kind === 'running' && association.areTsnsChecked
          ? this.#protection.sealing
          : undefined,
    );
    const lane = new ProtocolLane(
      association,
      options.controlPpid ?? DEFAULT_CONTROL_PPID,
      (streamId) => sealer.isInMidMessage(streamId) || this.#streamsBeingReset.has(streamId),
    );
    const { handshakeTimeout = DEFAULT_HANDSHAKE_TIMEOUT } = options;
    this.role = role;
    this.#association = association;
    this.#parts = {
      role,
      options,
      association,
      factory: new ConnectionFactory(options, role, serverName),
      sealer,
      lane,
      emit: (event) => this.#events.push(event),
      handshakeTimeout,
      connectBy: now + handshakeTimeout,
    };
    this.#protection =
      modeFor(options, association.peer) === 'rfc6083'
        ? new Rfc6083Protection(this.#parts)
        : new DraftProtection(this.#parts);
  }

  /** This and the next two are final from `connected` on. */
  get mode(): DtlsSctpMode {
    return this.#protection.mode;
  }

  get peerMaxMessageSize(): number {
    return this.mode === 'rfc6083' ? MAX_PLAINTEXT_LENGTH : Number.POSITIVE_INFINITY;
  }

  /** An RFC 6083 client that was let in without a certificate. */
  get isPeerAnonymous(): boolean {
    const { current } = this.#protection;
    return current !== undefined && !current.peer;
  }

  get streamCount(): number {
    return this.#association.streamCount;
  }

  get heldBytes(): number {
    return this.#association.heldBytes + this.#protection.heldBytes;
  }

  get route(): Route | undefined {
    return this.#association.route;
  }

  get transmitRoute(): Route | undefined {
    return this.#association.transmitRoute;
  }

  get security(): DtlsSecurity | undefined {
    return this.#protection.current?.dtls.security;
  }

  get canChangeAddresses(): boolean {
    return (
      this.#parts.options.sctp?.localAddresses !== undefined &&
      this.#association.peer?.addressReconfiguration === true
    );
  }

  /** True until a handshake that began after the last `rekey` has completed. */
  get rekeyRequested(): boolean {
    return this.#protection.rekeyRequested;
  }

  stats(): DtlsSctpStats {
    const { rekeys, connections, recordsOpened } = this.#protection.stats();
    return {
      sctp: this.#association.stats(),
      rekeys,
      keyId: this.#protection.current?.keyId ?? 0,
      connections: this.#state.kind === 'closed' ? 0 : connections,
      recordsSealed: this.#parts.sealer.recordsSealed,
      recordsOpened,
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
      state.kind === 'failing' ? state.failure.abortAt : this.#protection.nextDeadline();
    return Math.min(this.#association.nextDeadline(), ownDeadline);
  }

  /** Takes empty messages too. */
  send(options: MessageOptions, payload: Uint8Array | MessageSource, now: number): void {
    this.#association.send(options, payload, now, this.#parts.sealer);
  }

  openStream(options: StreamOptions, observer: StreamObserver): SendStream {
    return this.#association.openStream(options, observer, this.#parts.sealer);
  }

  resume(streamId: number): void {
    this.#association.resume(streamId);
  }

  release(cost: number): void {
    this.#protection.release(cost);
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

  /** Sets up a new connection, or in RFC 6083 renegotiates, as soon as that is possible. */
  rekey(now: number): void {
    this.#protection.requestRekey();
    this.advance(now);
  }

  /** A DTLS 1.3 KeyUpdate. Prefer `rekey`: this pauses traffic and renews no identity. */
  updateKeys(requestPeer: boolean, now: number): void {
    if (!(this.#protection instanceof DraftProtection) || this.security?.version !== '1.3') {
      throw new SealaneError('ERR_INVALID_STATE', 'KeyUpdate needs a DTLS 1.3 connection');
    }
    this.#protection.wantKeyUpdate(requestPeer);
    this.advance(now);
  }

  /** For the next handshake on. */
  setCredentials(credentials: LocalCredentials): void {
    this.#parts.factory.credentials = credentials;
  }

  shutdown(now: number): void {
    this.#protection.beginShutdown();
    this.advance(now);
  }

  abort(error: SealaneError, now: number): void {
    if (this.#state.kind === 'closed') return;
    this.#protection.prepareAbort?.(now);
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

  #checkMessage(ppid: number, payload: Uint8Array | MessageSource): void {
    if (this.#state.kind === 'failing') throw this.#state.failure.error;
    if (this.#state.kind === 'closed' || !this.#protection.acceptsMessages) {
      throw new SealaneError('ERR_CLOSED', 'the association is shutting down or closed');
    }
    this.#protection.checkMessage(ppid, payload);
  }

  #takeAssociationEvents(now: number): void {
    for (let event = this.#association.pollEvent(); event; event = this.#association.pollEvent()) {
      this.#handleAssociationEvent(event);
      if (this.#state.kind === 'running') this.#protection.handleEvent(event, now);
    }
  }

  #handleAssociationEvent(event: SctpEvent): void {
    switch (event.type) {
      case 'connected':
        this.#fallBackIfNeeded();
        this.#reportRefusedStream();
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
      case 'closed':
        if (this.#isMissingData()) this.#loss ??= dataMissing();
        this.#close(this.#protection.outcome(event.error) ?? this.#loss);
        break;
    }
  }

  /**
   * A peer closes once all that it sent is acknowledged, so a gap means a false SACK. A forgery under
   * the empty key leaves none, but takes the TSN of the first record, whose number is then missing.
   */
  #isMissingData(): boolean {
    const { isMissingData, hasPeerSkipped } = this.#association;
    return isMissingData || (this.#protection.lacksFirstRecord && !hasPeerSkipped);
  }

  /** Draft §6.5.1: a client learns its mode from the INIT ACK. Nothing has been sent by then. */
  #fallBackIfNeeded(): void {
    const announced = this.#protection;
    if (modeFor(this.#parts.options, this.#association.peer) === announced.mode) return;
    this.#protection = new Rfc6083Protection(this.#parts);
    if (announced.rekeyRequested) this.#protection.requestRekey();
    if (!announced.acceptsMessages) this.#protection.beginShutdown();
    announced.destroy();
  }

  /** As it connects, SCTP drops what was queued for streams that the peer does not allow. */
  #reportRefusedStream(): void {
    const streamId = this.#parts.sealer.lastDiscardedOn;
    if (streamId !== undefined) this.#reportLoss(streamRefused(streamId, this.streamCount));
  }

  #reportLoss(error: SealaneError): void {
    this.#loss ??= error;
    this.#events.push({ type: 'warning', error });
  }

  #advanceProcedures(now: number): void {
    const { sealer, lane } = this.#parts;
    if (sealer.tooLargeOn !== undefined) {
      this.#reportLoss(messageTooLarge(`a message for stream ${sealer.tooLargeOn}`));
      sealer.tooLargeOn = undefined;
    }
    this.#protection.advance(now);
    lane.flush(now);
    sealer.wakeParkedStreams();
  }

  #judge(handshakeId: number, verdict: VerifiedPeer | SealaneError, now: number): void {
    if (this.#state.kind !== 'running') return;
    try {
      this.#protection.handleVerdict(handshakeId, verdict, now);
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
    const { association, lane, emit } = this.#parts;
    if (failure.advance(association, lane, emit, now)) this.abort(failure.notice, now);
  }

  #close(error: SealaneError | undefined): void {
    this.#state = { kind: 'closed' };
    this.#protection.destroy();
    this.#events.push({ type: 'closed', error });
  }
}
