import type { Route, SealaneError } from '@sealane/wire';
import { abortedByPeer, type Ending } from '../errors.ts';
import type { Outbox } from '../outbox.ts';
import { ChunkType, chunkFlags, encodeChunk, REFLECTED_TAG } from '../packet/chunk.ts';
import { type Cause, encodeAbort, readCauses } from '../packet/error.ts';
import type { Envelope } from '../packet-writer.ts';
import type { Paths } from '../path/paths.ts';
import type { ReturnRoute } from '../path/return-route.ts';
import type { Shutdown } from './shutdown.ts';

interface Parts {
  readonly shutdown: Shutdown;
  readonly paths: Paths;
  readonly returnRoute: ReturnRoute;
  readonly outbox: Outbox;
  readonly envelope: Envelope;
}

/** RFC 9260 §9: the last chunk of an association, either way, and how it ended. */
export class Termination {
  /** Set when it is over. */
  ending: Ending | undefined;
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  handleShutdownAck(): void {
    const { shutdown } = this.#parts;
    if (shutdown.state !== 'sent' && !shutdown.isAcknowledged) return;
    this.#sendLast(encodeChunk(ChunkType.shutdownComplete));
    this.ending = { error: undefined };
  }

  handleShutdownComplete(): void {
    if (this.#parts.shutdown.isAcknowledged) this.ending = { error: undefined };
  }

  handleAbort(packet: Uint8Array, at: number, route: Route | undefined): void {
    const reflected = (chunkFlags(packet, at) & REFLECTED_TAG) !== 0;
    if (!this.#parts.paths.heedsAbort(route, reflected)) return;
    const error = abortedByPeer(readCauses(packet, at), reflected);
    if (reflected) this.handlePeerGone(error);
    else this.ending = { error };
  }

  /** If only its SHUTDOWN COMPLETE is missing, nothing has been lost. */
  handlePeerGone(error: SealaneError): void {
    this.ending = { error: this.#parts.shutdown.isAcknowledged ? undefined : error };
  }

  sendAbort(cause: Cause): void {
    this.#sendLast(encodeAbort(cause));
  }

  #sendLast(chunk: Uint8Array): void {
    const { returnRoute, outbox, envelope } = this.#parts;
    if (returnRoute.isConfirmed) outbox.push(envelope, [chunk], returnRoute.route);
  }
}
