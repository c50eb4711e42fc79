import type { Association, SctpEvent } from '@sealane/sctp';
import { SealaneError } from '@sealane/wire';
import type { Connection } from './connections/connection.ts';
import { HelloGate } from './connections/hello-gate.ts';
import { KeyRing } from './connections/key-ring.ts';
import { ParallelConnections } from './connections/parallel-connections.ts';
import { Rekeying } from './connections/rekeying.ts';
import { DEFAULT_CONTROL_PPID, readControlMessage } from './control-message.ts';
import type { Emit } from './events.ts';
import type { VerifiedPeer } from './options.ts';
import type { Protection, SessionParts } from './protection.ts';
import { MessageOpener } from './receive/message-opener.ts';
import { PROTOCOL_PPID } from './send/protocol-lane.ts';
import { Shutdown } from './shutdown.ts';

/** The procedures of draft-ietf-tsvwg-dtls-over-sctp-bis-04. */
export class DraftProtection implements Protection {
  readonly mode = 'dtls-sctp';
  readonly #association: Association;
  readonly #emit: Emit;
  readonly #controlPpid: number;
  readonly #opener: MessageOpener;
  readonly #connections: ParallelConnections;
  readonly #rekeying: Rekeying;
  readonly #shutdown: Shutdown;

  constructor(parts: SessionParts) {
    const { options, association, factory, sealer, lane, emit } = parts;
    this.#association = association;
    this.#emit = emit;
    this.#controlPpid = options.controlPpid ?? DEFAULT_CONTROL_PPID;
    this.#rekeying = new Rekeying(parts);
    this.#connections = new ParallelConnections(parts.role, {
      factory,
      keys: new KeyRing(association),
      lane,
      hellos: new HelloGate(options.rekey?.maxPerSecond),
      observer: this.#rekeying,
      emit,
    });
    this.#opener = new MessageOpener({
      controlPpid: this.#controlPpid,
      maxPartialRecordBytes: options.maxPartialRecordBytes,
      emit,
      isAuthenticated: () => this.current !== undefined,
      open: (record, underEmptyKey, now) => this.#connections.open(record, underEmptyKey, now),
      onControlMessage: (bytes, protectedBy) => this.#handleControlMessage(bytes, protectedBy),
      releaseWindow: (cost) => association.release(cost),
    });
    this.#shutdown = new Shutdown(
      { association, lane, sealer, connections: this.#connections, opener: this.#opener, emit },
      options.allowHalfOpen ?? false,
    );
  }

  get current(): Connection | undefined {
    return this.#connections.current;
  }

  get sealing(): Connection | undefined {
    return this.#rekeying.pausesSending ? undefined : this.#connections.sealing;
  }

  get lacksFirstRecord(): boolean {
    return this.#connections.lacksFirstRecord;
  }

  get acceptsMessages(): boolean {
    return this.#shutdown.acceptsMessages;
  }

  get rekeyRequested(): boolean {
    return this.#rekeying.requested;
  }

  get heldBytes(): number {
    return this.#opener.heldBytes;
  }

  stats(): ReturnType<Protection['stats']> {
    return {
      rekeys: this.#rekeying.completed,
      connections: this.#connections.all.length,
      recordsOpened: this.#opener.recordsOpened,
    };
  }

  checkMessage(ppid: number): void {
    if (ppid !== this.#controlPpid) return;
    const message = `PPID ${ppid} is that of DTLS/SCTP's control messages: use another`;
    throw new SealaneError('ERR_INVALID_ARGUMENT', message);
  }

  handleEvent(event: SctpEvent, now: number): void {
    switch (event.type) {
      case 'connected':
        this.#connections.start(now);
        break;
      case 'data':
        if (event.streamId === 0 && event.ppid === PROTOCOL_PPID && !event.unordered) {
          this.#connections.handleFlightUnder(event.keyId, now);
        }
        this.#opener.handleData(event, now);
        break;
      case 'message-abandoned':
        this.#opener.handleAbandoned(event.messageId, now);
        break;
      case 'incoming-reset':
        this.#opener.handleReset(event, now);
        break;
      case 'peer-used-key':
        this.#connections.handlePeerUsedKey(event.keyId);
        break;
      case 'peer-shutdown':
        this.#shutdown.handleSctpShutdown();
        break;
    }
    this.#retryHeldRecords(now);
  }

  handleVerdict(handshakeId: number, verdict: VerifiedPeer | SealaneError, now: number): void {
    this.#connections.handleVerdict(handshakeId, verdict, now);
  }

  release(cost: number): void {
    this.#opener.release(cost);
  }

  requestRekey(): void {
    this.#rekeying.request();
  }

  wantKeyUpdate(requestPeer: boolean): void {
    this.#rekeying.wantKeyUpdate(requestPeer);
  }

  beginShutdown(): void {
    this.#shutdown.begin();
  }

  advance(now: number): void {
    if (!this.current) this.#connections.handleFlightUnder(this.#association.resentUnder, now);
    this.#rekeying.advance(this.#connections, this.#shutdown.allowsRekey, now);
    this.#retryHeldRecords(now);
    if (!this.#rekeying.pausesSending) this.#shutdown.advance(now);
  }

  nextDeadline(): number {
    return Math.min(this.#rekeying.nextDeadline(), this.#connections.nextDeadline());
  }

  prepareAbort(now: number): void {
    this.#connections.prepareAbort(now);
  }

  outcome(sctpError: SealaneError | undefined): SealaneError | undefined {
    const error = this.#shutdown.outcome(sctpError);
    return error && this.#rekeying.explain(error);
  }

  destroy(): void {
    for (const connection of this.#connections.all) connection.dtls.destroy();
  }

  #retryHeldRecords(now: number): void {
    while (this.#connections.takeProgress()) this.#opener.retryHeld(now);
  }

  #handleControlMessage(bytes: Uint8Array, protectedBy: Connection): void {
    const message = readControlMessage(bytes);
    if (message === 'shutdown-request') this.#shutdown.handlePeerFinished();
    else if (message === 'ready-to-close') {
      this.#connections.retirement?.handleReadyToClose(protectedBy);
    } else this.#emit({ type: 'warning', error: message });
  }
}
