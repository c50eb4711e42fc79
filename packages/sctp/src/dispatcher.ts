import type { Queue, Route } from '@sealane/wire';
import type { ComposerParts } from './composer.ts';
import { protocolViolation } from './errors.ts';
import {
  ChunkType,
  chunkLength,
  UNKNOWN_CHUNK_REPORT,
  UNKNOWN_CHUNK_SKIP,
} from './packet/chunk.ts';
import { readData } from './packet/data.ts';
import { CauseCode } from './packet/error.ts';
import { readForwardTsn } from './packet/forward-tsn.ts';
import type { KeyId } from './packet/numbers.ts';
import { encodeUint16List } from './packet/parameter.ts';
import { readSack } from './packet/sack.ts';
import { readShutdown } from './packet/shutdown.ts';
import type { Terms } from './procedures/negotiation.ts';
import type { Termination } from './procedures/termination.ts';
import type { SctpEvent } from './types.ts';

interface DispatcherParts extends ComposerParts {
  readonly terms: Terms;
  readonly termination: Termination;
  readonly events: Queue<SctpEvent>;
}

/** Reads each chunk that has passed a packet's checks, and hands it to the part that it is for. */
export class Dispatcher {
  readonly #parts: DispatcherParts;

  constructor(parts: DispatcherParts) {
    this.#parts = parts;
  }

  /** Returns whether to go on with the packet. */
  handleChunk(
    packet: Uint8Array,
    at: number,
    keyId: KeyId | undefined,
    route: Route | undefined,
    now: number,
  ): boolean {
    const { returnRoute, sender, reconfiguration, addressChanges, termination } = this.#parts;
    switch (packet[at]) {
      case ChunkType.data:
      case ChunkType.iData:
        this.#handleData(packet, at, keyId);
        break;
      case ChunkType.sack: {
        const sack = readSack(packet, at);
        sender.handleAck(sack, now);
        this.#parts.tsnCheck.noteSack(sack.cumulativeTsnAck, keyId);
        break;
      }
      case ChunkType.forwardTsn:
      case ChunkType.iForwardTsn:
        this.#checkInterleaving(packet[at] === ChunkType.iForwardTsn);
        this.#parts.receiver.handleForwardTsn(readForwardTsn(packet, at));
        break;
      case ChunkType.heartbeat:
        returnRoute.handleHeartbeat(packet, at, route);
        break;
      case ChunkType.heartbeatAck:
        returnRoute.handleHeartbeatAck(packet, at, now);
        break;
      case ChunkType.asconf:
      case ChunkType.asconfAck:
        if (!addressChanges || !route) return this.#handleUnknown(packet, at);
        addressChanges.handleChunk(packet, at, route, now);
        break;
      case ChunkType.reConfig:
        reconfiguration.handleChunk(packet, at, now);
        break;
      case ChunkType.shutdown:
        this.#handleShutdown(packet, at, keyId, now);
        break;
      case ChunkType.shutdownAck:
        termination.handleShutdownAck();
        break;
      case ChunkType.shutdownComplete:
        termination.handleShutdownComplete();
        break;
      case ChunkType.abort:
        termination.handleAbort(packet, at, route);
        break;
      // The handshake's chunks have been dealt with or are late, and an ERROR is not fatal.
      case ChunkType.initAck:
      case ChunkType.cookieEcho:
      case ChunkType.cookieAck:
      case ChunkType.error:
        break;
      default:
        return this.#handleUnknown(packet, at);
    }
    return true;
  }

  #handleData(packet: Uint8Array, at: number, keyId: KeyId | undefined): void {
    const { control, receiver, shutdown } = this.#parts;
    this.#checkInterleaving(packet[at] === ChunkType.iData);
    const chunk = readData(packet, at);
    // RFC 9260 §6: a peer that has sent SHUTDOWN has no more data.
    if (shutdown.isPeerFinished) return;
    receiver.handleData(chunk, keyId);
    if (receiver.hasStream(chunk.streamId)) return;
    const value = encodeUint16List([chunk.streamId, 0]);
    control.pushError({ type: CauseCode.invalidStreamIdentifier, value });
  }

  #handleShutdown(packet: Uint8Array, at: number, keyId: KeyId | undefined, now: number): void {
    const { receiver, sender, shutdown, tsnCheck, events } = this.#parts;
    const cumulativeTsnAck = readShutdown(packet, at);
    sender.handleAck({ cumulativeTsnAck, gapBlocks: [], duplicates: [] }, now);
    tsnCheck.noteSack(cumulativeTsnAck, keyId);
    const { state } = shutdown;
    if (state === 'established') events.push({ type: 'peer-shutdown' });
    // A sign of life, in case our own data is waiting for its source and says nothing.
    if (state === 'received' && !sender.isDry) receiver.acknowledger.acknowledgeNow();
    shutdown.handleShutdown();
  }

  /** RFC 9260 §3.2. */
  #handleUnknown(packet: Uint8Array, at: number): boolean {
    const { paths, control } = this.#parts;
    if (packet[at] & UNKNOWN_CHUNK_REPORT) {
      const value = packet.subarray(at, at + chunkLength(packet, at));
      if (value.length < paths.maxChunkSize) {
        control.pushError({ type: CauseCode.unrecognizedChunkType, value });
      }
    }
    return (packet[at] & UNKNOWN_CHUNK_SKIP) !== 0;
  }

  /** RFC 8260 §2.2.3, §2.3.1. */
  #checkInterleaving(chunkIsInterleaved: boolean): void {
    const { terms } = this.#parts;
    if (chunkIsInterleaved === terms.interleaving) return;
    throw protocolViolation(`I-DATA was ${chunkIsInterleaved ? 'not ' : ''}negotiated`);
  }
}
