import { serialAdd32, serialDistance32 } from '@sealane/wire';
import type { Tsn } from '../packet/numbers.ts';
import {
  type OutgoingResetRequest,
  type ReConfigRequest,
  type ReConfigResponse,
  ReConfigResult,
} from '../packet/re-config.ts';
import type { Receiver } from '../receive/receiver.ts';

/** A chunk holds two requests at most, and only the last chunk is retransmitted. */
const REMEMBERED_RESULTS = 2;

/** How far ahead of its turn a request may be, and still be asked to wait. */
const MAX_REQUESTS_AHEAD = 1024;

/** Carries out a request that is new, and gives its ReConfigResult. */
type Perform = (request: ReConfigRequest) => number;

/** Sees that each request of the peer is performed once, and always answered alike (RFC 6525 §5.2.1). */
export class ReConfigAnswers {
  readonly #receiver: Receiver;
  #lastSequenceNumber: number;
  /** Of the last requests, the newest first. */
  #results: number[] = [];
  /** The last request, if its reset had to be deferred. */
  #deferred: OutgoingResetRequest | undefined;

  constructor(receiver: Receiver, peerInitialTsn: Tsn) {
    this.#receiver = receiver;
    this.#lastSequenceNumber = serialAdd32(peerInitialTsn, -1);
  }

  get lastSequenceNumber(): number {
    return this.#lastSequenceNumber;
  }

  handleRequest(request: ReConfigRequest, perform: Perform): ReConfigResponse {
    this.pollCompletion();
    return responseTo(request.requestSequenceNumber, this.#resultOf(request, perform));
  }

  /** E5: the response to a deferred reset that has just been performed. */
  pollCompletion(): ReConfigResponse | undefined {
    if (this.#results[0] !== ReConfigResult.inProgress || this.#receiver.isResetDeferred) {
      return undefined;
    }
    this.#results[0] = ReConfigResult.performed;
    return responseTo(this.#lastSequenceNumber, ReConfigResult.performed);
  }

  #resultOf(request: ReConfigRequest, perform: Perform): number {
    const age = serialDistance32(this.#lastSequenceNumber, request.requestSequenceNumber);
    // Pion has many requests under way at once, and repeats only those that are "in progress".
    if (age < -1 && age >= -MAX_REQUESTS_AHEAD) return ReConfigResult.inProgress;
    if (age !== -1) return this.#results[age] ?? ReConfigResult.badSequenceNumber;

    // After "in progress" browsers ask again under a new number. It is still one reset.
    const retry = request.kind === 'outgoing-reset' && isSameReset(request, this.#deferred);
    if (!retry && this.#receiver.isResetDeferred) return ReConfigResult.inProgress;
    const result = retry ? this.#results[0] : perform(request);
    this.#deferred =
      request.kind === 'outgoing-reset' && result === ReConfigResult.inProgress
        ? request
        : undefined;
    this.#lastSequenceNumber = request.requestSequenceNumber;
    this.#results = [result, ...this.#results].slice(0, REMEMBERED_RESULTS);
    return result;
  }
}

function isSameReset(left: OutgoingResetRequest, right: OutgoingResetRequest | undefined): boolean {
  return (
    left.lastAssignedTsn === right?.lastAssignedTsn &&
    left.streamIds.length === right.streamIds.length &&
    left.streamIds.every((id, index) => id === right.streamIds[index])
  );
}

function responseTo(responseSequenceNumber: number, result: number): ReConfigResponse {
  return { kind: 'response', responseSequenceNumber, result };
}
