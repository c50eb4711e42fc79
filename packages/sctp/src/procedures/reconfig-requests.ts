import { concatBytes, EMPTY_BYTES, serialAdd32 } from '@sealane/wire';
import { type StreamId, type Tsn, tsnDistance } from '../packet/numbers.ts';
import {
  encodeReConfig,
  type OutgoingResetRequest,
  RESET_REQUEST_LENGTH,
  type ReConfigResponse,
  ReConfigResult,
} from '../packet/re-config.ts';
import type { PacketWriter } from '../packet-writer.ts';
import { ControlTimer } from '../path/control-timer.ts';
import type { Paths } from '../path/paths.ts';
import type { Sender } from '../send/sender.ts';

/** Room for an AUTH chunk and its mark, which the data might not need, and a repeated request. */
const MARGIN = 48 + 16;

export type RequestBody =
  | {
      readonly kind: 'outgoing-reset';
      readonly streamIds: readonly StreamId[];
      readonly lastAssignedTsn: Tsn;
      /** §5.1.2 A4: that of the peer's request, if the reset is made at its asking. */
      readonly responseSequenceNumber?: number;
    }
  | { readonly kind: 'incoming-reset'; readonly streamIds: readonly StreamId[] }
  | { readonly kind: 'add-outgoing' | 'add-incoming'; readonly count: number };

interface Request {
  readonly body: RequestBody;
  readonly finish: (performed: boolean) => void;
  /** 'held' until it may be sent; 'in-progress' if the peer has said so. */
  state: 'held' | 'due' | 'sent' | 'in-progress';
}

/**
 * Sends our one request until it is answered (RFC 6525 §5.1.1). A reset waits until the data before
 * it is acknowledged, so that nothing depends on how well the peer defers a reset.
 */
export class ReConfigRequests {
  readonly #sender: Sender;
  readonly #paths: Paths;
  readonly #timer = new ControlTimer();
  #sequenceNumber: number;
  #request: Request | undefined;
  /** The peer has been seen to grant incoming streams with a response. */
  #respondsToAdding = false;
  /**
   * Our last request, if all that granted it was one of the peer's. That may have been a coincidence,
   * with ours lost. So it is repeated ahead of the next, which would else never be in turn.
   */
  #unconfirmed = EMPTY_BYTES;

  constructor(initialTsn: Tsn, sender: Sender, paths: Paths) {
    this.#sender = sender;
    this.#paths = paths;
    this.#sequenceNumber = initialTsn;
  }

  get isIdle(): boolean {
    return this.#request === undefined;
  }

  /** Whether the request waits for a SACK. */
  get isHeld(): boolean {
    return this.#request?.state === 'held';
  }

  /** How many streams a request can name. */
  get maxStreamIds(): number {
    return (this.#paths.maxChunkSize - MARGIN - RESET_REQUEST_LENGTH) / 2;
  }

  get deadline(): number {
    return this.#timer.deadline;
  }

  begin(body: RequestBody, finish: (performed: boolean) => void): void {
    this.#request = { body, finish, state: 'held' };
  }

  /** §5.2.3: whether a reset that we have sent covers these streams. None means all. */
  isResetting(streamIds: readonly StreamId[]): boolean {
    const body = this.#request?.body;
    if (body?.kind !== 'outgoing-reset' || this.isHeld) return false;
    if (body.streamIds.length === 0) return true;
    const ours = new Set(body.streamIds);
    return streamIds.length > 0 && streamIds.every((id) => ours.has(id));
  }

  /** §5.2.7. */
  handleResponse({ responseSequenceNumber, result }: ReConfigResponse, now: number): void {
    const request = this.#requestNumbered(responseSequenceNumber);
    if (!request) return;
    const { inProgress, requestAlreadyInProgress, performed, nothingToDo } = ReConfigResult;
    this.#paths.noteAnswer();
    // The peer was busy. That is its answer to this number for good (§5.2.1), so we need a new one.
    if (result === requestAlreadyInProgress) this.#takeNextNumber();
    this.#respondsToAdding ||= request.body.kind === 'add-incoming' && result === performed;
    if (result === inProgress || result === requestAlreadyInProgress) {
      request.state = 'in-progress';
      this.#timer.start(this.#paths.current, now);
    } else {
      this.#finish(request, result === performed || result === nothingToDo);
    }
  }

  /** §5.2.2 E1: a peer that follows our request with a reset of the same streams has granted it. */
  handlePeerReset({ responseSequenceNumber, streamIds }: OutgoingResetRequest): void {
    const request = this.#requestNumbered(responseSequenceNumber);
    if (!request || request.state === 'in-progress' || !('streamIds' in request.body)) return;
    const theirs = new Set(streamIds);
    const ours = request.body.streamIds;
    const same = ours.length === 0 ? theirs.size === 0 : ours.some((id) => theirs.has(id));
    if (same) this.#finish(request, true);
  }

  /**
   * §5.2.6: a peer may grant incoming streams just by asking to add them. Its request does not name
   * ours, so where responses come, only they count.
   */
  handlePeerAdding(count: number, performed: boolean): void {
    const request = this.#request;
    if (request?.body.kind !== 'add-incoming' || this.#respondsToAdding) return;
    if (request.body.count !== count || this.isHeld) return;
    const requestSequenceNumber = this.#sequenceNumber;
    this.#finish(request, performed);
    this.#unconfirmed = encodeReConfig([{ ...request.body, requestSequenceNumber }]);
  }

  /** Sends an unanswered request again, ahead of its timer. */
  repeat(): void {
    if (this.#request?.state === 'sent') this.#request.state = 'due';
  }

  handleTimeout(now: number): void {
    const path = this.#timer.expire(now);
    if (!this.#request || !path) return;
    if (this.#request.state === 'in-progress') path.roundTrip.backOff();
    else this.#paths.noteTimeout(path);
    this.#request.state = 'due';
  }

  /** `lastPeerRequest` is the sequence number of the last request that we have answered. */
  write(packet: PacketWriter, lastPeerRequest: number, now: number): void {
    const request = this.#request;
    if (request?.state === 'held' && this.#mayBeSent(request.body)) request.state = 'due';
    if (request?.state !== 'due') return;
    const numbers = {
      requestSequenceNumber: this.#sequenceNumber,
      responseSequenceNumber: lastPeerRequest,
    };
    const chunk = encodeReConfig([{ ...numbers, ...request.body }]);
    if (!packet.add(concatBytes([this.#unconfirmed, chunk]))) return;
    request.state = 'sent';
    this.#timer.start(this.#paths.current, now);
  }

  #mayBeSent(body: RequestBody): boolean {
    if (body.kind !== 'outgoing-reset') return true;
    return tsnDistance(this.#sender.cumulativeTsnAck, body.lastAssignedTsn) >= 0;
  }

  #requestNumbered(sequenceNumber: number): Request | undefined {
    return sequenceNumber === this.#sequenceNumber && !this.isHeld ? this.#request : undefined;
  }

  #finish(request: Request, performed: boolean): void {
    this.#request = undefined;
    this.#unconfirmed = EMPTY_BYTES;
    this.#timer.stop();
    this.#takeNextNumber();
    request.finish(performed);
  }

  #takeNextNumber(): void {
    this.#sequenceNumber = serialAdd32(this.#sequenceNumber, 1);
  }
}
