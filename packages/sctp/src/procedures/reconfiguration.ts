import type { Queue } from '@sealane/wire';
import { checkInteger, invalidArgument } from '@sealane/wire';
import type { ControlQueue } from '../control-queue.ts';
import { type StreamId, tsnAfter } from '../packet/numbers.ts';
import {
  encodeReConfig,
  type IncomingResetRequest,
  type ReConfigRequest,
  type ReConfigResponse,
  ReConfigResult,
  readReConfig,
} from '../packet/re-config.ts';
import type { PacketWriter } from '../packet-writer.ts';
import type { Paths } from '../path/paths.ts';
import type { Receiver } from '../receive/receiver.ts';
import type { SendQueue } from '../send/send-queue.ts';
import type { Sender } from '../send/sender.ts';
import type { StreamHold } from '../send/stream-hold.ts';
import type { SctpEvent, StreamRequest } from '../types.ts';
import type { Terms } from './negotiation.ts';
import { ReConfigAnswers } from './reconfig-answers.ts';
import { ReConfigRequests, type RequestBody } from './reconfig-requests.ts';

/** While this many requests wait their turn, the peer may not add to them. */
const MAX_WAITING = 8;

export interface ReconfigurationParts {
  readonly maxStreams: number;
  readonly queue: SendQueue;
  readonly events: Queue<SctpEvent>;
  readonly sender: Sender;
  readonly receiver: Receiver;
  readonly paths: Paths;
  readonly control: ControlQueue;
}

/** A request to be made: the application's, or one that the peer has asked us to make. */
type Waiting =
  | { readonly kind: 'own'; readonly request: StreamRequest }
  | { readonly kind: 'add-for-peer'; readonly count: number }
  | { readonly kind: 'reset-for-peer'; readonly request: IncomingResetRequest; hold?: StreamHold };

/** Stream reconfiguration (RFC 6525): what to ask of the peer next, and what to grant it. */
export class Reconfiguration {
  readonly #parts: ReconfigurationParts;
  readonly #supported: boolean;
  readonly #requests: ReConfigRequests;
  readonly #answers: ReConfigAnswers;
  readonly #waiting: Waiting[] = [];
  #outgoingStreams: number;
  /** How many of the streams that the application resets are in the present request. */
  #resetsRequested = 0;

  constructor(terms: Terms, parts: ReconfigurationParts) {
    this.#parts = parts;
    this.#supported = terms.capabilities.streamReset;
    this.#requests = new ReConfigRequests(terms.local.initialTsn, parts.sender, parts.paths);
    this.#answers = new ReConfigAnswers(parts.receiver, terms.peer.initialTsn);
    this.#outgoingStreams = terms.outboundStreams;
  }

  get outgoingStreams(): number {
    return this.#outgoingStreams;
  }

  /** Those that are usable in both directions. */
  get streamCount(): number {
    return Math.min(this.#outgoingStreams, this.#parts.receiver.streamCount);
  }

  get isIdle(): boolean {
    const waiting = this.#parts.queue.resettingCount + this.#waiting.length;
    return waiting === 0 && this.#requests.isIdle;
  }

  /** Whether a reset has yet to be requested, and so depends on a SACK. */
  get awaitsAck(): boolean {
    return this.#requests.isHeld || this.#parts.queue.resettingCount > this.#resetsRequested;
  }

  get deadline(): number {
    return this.#requests.deadline;
  }

  request(request: StreamRequest): void {
    const { receiver, maxStreams } = this.#parts;
    if (request.kind !== 'incoming-reset') {
      const present =
        request.kind === 'add-outgoing' ? this.#outgoingStreams : receiver.streamCount;
      checkInteger('the number of streams to add', request.count, 1, maxStreams);
      if (present + request.count > maxStreams) {
        throw invalidArgument(
          `cannot add ${request.count} streams to ${present}: the limit is ${maxStreams}`,
        );
      }
    } else if (request.streamIds.length > this.#requests.maxStreamIds) {
      throw invalidArgument(`a request can name ${this.#requests.maxStreamIds} streams at most`);
    } else {
      for (const id of request.streamIds)
        checkInteger('a stream id', id, 0, receiver.streamCount - 1);
    }
    if (this.#supported) this.#waiting.push({ kind: 'own', request });
    else this.#parts.events.push({ type: 'reconfigured', request, accepted: false });
  }

  handleChunk(packet: Uint8Array, offset: number, now: number): void {
    const responses: ReConfigResponse[] = [];
    for (const parameter of readReConfig(packet, offset)) {
      if (parameter.kind === 'response') {
        this.#requests.handleResponse(parameter, now);
        continue;
      }
      if (parameter.kind === 'outgoing-reset') this.#requests.handlePeerReset(parameter);
      let response = this.#answers.handleRequest(parameter, (request) => this.#perform(request));
      if (parameter.kind === 'tsn-reset') response = this.#withNextTsns(response);
      responses.push(response);
    }
    if (responses.length === 0) return;
    this.#parts.control.push(encodeReConfig(responses));
    this.#parts.receiver.acknowledger.acknowledgeNow();
  }

  /** Data has arrived, which a deferred reset may have been waiting for. */
  handleData(): void {
    const response = this.#answers.pollCompletion();
    if (response) this.#parts.control.push(encodeReConfig([response]));
  }

  repeat(): void {
    this.#requests.repeat();
  }

  handleTimeout(now: number): void {
    this.#requests.handleTimeout(now);
  }

  write(packet: PacketWriter, now: number): void {
    while (this.#requests.isIdle && this.#waiting.length > 0 && this.#begin(this.#waiting[0])) {
      this.#waiting.shift();
    }
    if (this.#requests.isIdle && this.#parts.queue.drainedForReset.length > 0) this.#beginResets();
    this.#requests.write(packet, this.#answers.lastSequenceNumber, now);
  }

  #perform(request: ReConfigRequest): number {
    const { receiver, maxStreams } = this.#parts;
    const { performed, inProgress, denied } = ReConfigResult;
    switch (request.kind) {
      case 'outgoing-reset':
        if (!request.streamIds.every((id) => receiver.hasStream(id))) return denied;
        receiver.resetAfter(request.lastAssignedTsn, request.streamIds);
        return receiver.isResetDeferred ? inProgress : performed;
      case 'incoming-reset': {
        const { streamIds } = request;
        if (streamIds.length > this.#requests.maxStreamIds) return denied;
        if (streamIds.some((id) => id >= this.#outgoingStreams)) return denied;
        if (this.#requests.isResetting(streamIds)) return ReConfigResult.nothingToDo;
        return this.#promise({ kind: 'reset-for-peer', request });
      }
      case 'add-outgoing': {
        const fits = receiver.streamCount + request.count <= maxStreams;
        this.#requests.handlePeerAdding(request.count, fits);
        if (!fits) return denied;
        receiver.addStreams(request.count);
        this.#reportStreams();
        return performed;
      }
      case 'add-incoming':
        if (this.#outgoingStreams + request.count > maxStreams) return denied;
        return this.#promise({ kind: 'add-for-peer', count: request.count });
      case 'tsn-reset':
        // §5.2.4 G3 would count all that is in flight as delivered, reliable or not.
        return denied;
    }
  }

  /** §5.1.7 D3, D4: they belong in a refusal too, and say that nothing has changed. */
  #withNextTsns(response: ReConfigResponse): ReConfigResponse {
    const { sender, receiver } = this.#parts;
    return { ...response, nextTsns: [sender.nextTsn, tsnAfter(receiver.cumulativeTsn, 1)] };
  }

  /** §5.2.3, §5.2.6: the peer's request is granted by making one of our own. */
  #promise(waiting: Waiting): number {
    if (!this.#supported || this.#waiting.length >= MAX_WAITING) return ReConfigResult.denied;
    this.#waiting.push(waiting);
    return ReConfigResult.performed;
  }

  /** Returns false if it must wait longer. */
  #begin(waiting: Waiting): boolean {
    const { queue, sender, events } = this.#parts;
    if (waiting.kind === 'reset-for-peer') {
      const { streamIds, requestSequenceNumber: responseSequenceNumber } = waiting.request;
      waiting.hold ??= queue.beginHold(streamIds);
      if (!waiting.hold.isDrained) return false;
      const body = {
        kind: 'outgoing-reset',
        streamIds,
        lastAssignedTsn: sender.fence(),
        responseSequenceNumber,
      } as const;
      this.#requests.begin(body, (performed) => queue.endHold(performed));
    } else if (waiting.kind === 'add-for-peer') {
      this.#beginAdding(waiting.count);
    } else {
      const { request } = waiting;
      const report = (accepted: boolean): void => {
        events.push({ type: 'reconfigured', request, accepted });
      };
      if (request.kind === 'add-outgoing') this.#beginAdding(request.count, report);
      else this.#requests.begin(request as RequestBody, report);
    }
    return true;
  }

  #beginAdding(count: number, report?: (accepted: boolean) => void): void {
    // Requests that were ahead of this one may have used up the room.
    if (this.#outgoingStreams + count > this.#parts.maxStreams) {
      report?.(false);
      return;
    }
    this.#requests.begin({ kind: 'add-outgoing', count }, (performed) => {
      if (performed) {
        this.#outgoingStreams += count;
        this.#reportStreams();
      }
      report?.(performed);
    });
  }

  /** §5.1.2, for as many of the application's resets as are ready. */
  #beginResets(): void {
    const { queue, sender, events } = this.#parts;
    const drained = queue.drainedForReset;
    const limit = this.#supported ? this.#requests.maxStreamIds : drained.length;
    const length = Math.min(drained.length, limit);
    const streamIds = Array.from({ length }, () => drained.shift() as StreamId);
    const finish = (performed: boolean): void => {
      this.#resetsRequested = 0;
      for (const id of streamIds) queue.finishReset(id, performed);
      events.push({ type: 'outgoing-reset', streamIds, performed });
    };
    this.#resetsRequested = length;
    if (!this.#supported) finish(false);
    else
      this.#requests.begin(
        { kind: 'outgoing-reset', streamIds, lastAssignedTsn: sender.fence() },
        finish,
      );
  }

  #reportStreams(): void {
    const { events, receiver } = this.#parts;
    const outgoing = this.#outgoingStreams;
    events.push({ type: 'streams-added', outgoing, incoming: receiver.streamCount });
  }
}
