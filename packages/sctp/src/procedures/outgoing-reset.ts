import { type Queue, serialAdd32 } from '@sealane/wire';
import { type StreamId, type Tsn, tsnDistance } from '../packet/numbers.ts';
import {
  encodeReConfig,
  type OutgoingResetRequest,
  RESET_REQUEST_LENGTH,
  type ReConfigResponse,
  ReConfigResult,
} from '../packet/re-config.ts';
import type { PacketWriter } from '../packet-writer.ts';
import type { Path } from '../path/path.ts';
import type { SendQueue } from '../send/send-queue.ts';
import type { Sender } from '../send/sender.ts';
import { Timer } from '../timer.ts';
import type { SctpEvent } from '../types.ts';
import type { Terms } from './negotiation.ts';

/** Leaves room for an AUTH chunk that the data might not need. */
const MARGIN = 40;

interface Request {
  readonly streamIds: readonly StreamId[];
  readonly lastAssignedTsn: Tsn;
  /** 'held' until that TSN is acknowledged; 'in-progress' if the peer has said so. */
  state: 'held' | 'due' | 'sent' | 'in-progress';
}

/**
 * Resets our streams (RFC 6525 §5.1.2), as many at a time as are ready. A request waits until the
 * data before it is acknowledged, so that nothing depends on how well the peer defers a reset.
 */
export class OutgoingReset {
  readonly #supported: boolean;
  readonly #queue: SendQueue;
  readonly #sender: Sender;
  readonly #path: Path;
  readonly #events: Queue<SctpEvent>;
  readonly #timer = new Timer();
  #sequenceNumber: number;
  #request: Request | undefined;

  constructor(
    terms: Terms,
    queue: SendQueue,
    sender: Sender,
    path: Path,
    events: Queue<SctpEvent>,
  ) {
    this.#supported = terms.capabilities.streamReset;
    this.#queue = queue;
    this.#sender = sender;
    this.#path = path;
    this.#events = events;
    this.#sequenceNumber = terms.local.initialTsn;
  }

  get isIdle(): boolean {
    return this.#queue.resettingCount === 0;
  }

  /** Whether a reset has yet to be requested, and so depends on a SACK. */
  get awaitsAck(): boolean {
    const request = this.#request;
    const requested = request && request.state !== 'held' ? request.streamIds.length : 0;
    return this.#queue.resettingCount > requested;
  }

  get deadline(): number {
    return this.#timer.deadline;
  }

  /** §5.2.7. */
  handleResponse({ responseSequenceNumber, result }: ReConfigResponse, now: number): void {
    const request = this.#requestNumbered(responseSequenceNumber);
    if (!request) return;
    const { inProgress, requestAlreadyInProgress, performed, nothingToDo } = ReConfigResult;
    this.#path.noteAnswer();
    if (result === inProgress || result === requestAlreadyInProgress) {
      request.state = 'in-progress';
      this.#timer.start(now, this.#path.roundTrip.timeout);
    } else {
      this.#finish(request, result === performed || result === nothingToDo);
    }
  }

  /** §5.2.2 E1: a peer that follows our reset with its own has performed ours. */
  handlePeerRequest({ responseSequenceNumber, streamIds }: OutgoingResetRequest): void {
    const request = this.#requestNumbered(responseSequenceNumber);
    if (!request || request.state === 'in-progress') return;
    const theirs = new Set(streamIds);
    if (request.streamIds.some((id) => theirs.has(id))) this.#finish(request, true);
  }

  handleTimeout(now: number): void {
    if (!this.#request || !this.#timer.expire(now)) return;
    if (this.#request.state === 'in-progress') this.#path.roundTrip.backOff();
    else this.#path.noteTimeout();
    this.#request.state = 'due';
  }

  /** `lastPeerRequest` is the sequence number of the last request that we have answered. */
  write(packet: PacketWriter, lastPeerRequest: number, now: number): void {
    const request = this.#request ?? this.#prepare();
    if (!request) return;
    const { streamIds, lastAssignedTsn } = request;
    if (
      request.state === 'held' &&
      tsnDistance(this.#sender.cumulativeTsnAck, lastAssignedTsn) >= 0
    ) {
      request.state = 'due';
    }
    if (request.state !== 'due') return;
    const chunk = encodeReConfig([
      {
        kind: 'outgoing-reset',
        requestSequenceNumber: this.#sequenceNumber,
        responseSequenceNumber: lastPeerRequest,
        lastAssignedTsn,
        streamIds,
      },
    ]);
    if (!packet.add(chunk)) return;
    request.state = 'sent';
    this.#timer.start(now, this.#path.roundTrip.timeout);
  }

  #prepare(): Request | undefined {
    const drained = this.#queue.drainedForReset;
    if (drained.length === 0) return undefined;
    const limit = (this.#path.maxChunkSize - MARGIN - RESET_REQUEST_LENGTH) / 2;
    const length = this.#supported ? Math.min(drained.length, limit) : drained.length;
    const streamIds = Array.from({ length }, () => drained.shift() as StreamId);
    if (this.#supported) {
      this.#request = { streamIds, lastAssignedTsn: this.#sender.fence(), state: 'held' };
    } else {
      this.#report(streamIds, false);
    }
    return this.#request;
  }

  #requestNumbered(sequenceNumber: number): Request | undefined {
    const sent = sequenceNumber === this.#sequenceNumber && this.#request?.state !== 'held';
    return sent ? this.#request : undefined;
  }

  #finish({ streamIds }: Request, performed: boolean): void {
    this.#request = undefined;
    this.#timer.stop();
    this.#sequenceNumber = serialAdd32(this.#sequenceNumber, 1);
    this.#report(streamIds, performed);
  }

  #report(streamIds: readonly StreamId[], performed: boolean): void {
    for (const id of streamIds) this.#queue.finishReset(id, performed);
    this.#events.push({ type: 'outgoing-reset', streamIds, performed });
  }
}
