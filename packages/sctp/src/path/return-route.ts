import type { CryptoProvider } from '@sealane/crypto';
import { equalBytes, type Route } from '@sealane/wire';
import type { ControlQueue } from '../control-queue.ts';
import type { Outbox } from '../outbox.ts';
import { ChunkType } from '../packet/chunk.ts';
import {
  encodeHeartbeat,
  encodeHeartbeatAck,
  NONCE_LENGTH,
  readHeartbeatInfo,
} from '../packet/heartbeat.ts';
import type { Envelope } from '../packet-writer.ts';
import type { Path } from './path.ts';
import type { Paths } from './paths.ts';

const PROBE_CHUNKS: ReadonlySet<number> = new Set([
  ChunkType.heartbeat,
  ChunkType.heartbeatAck,
  ChunkType.pad,
]);

export interface ReturnRouteParts {
  readonly crypto: CryptoProvider;
  readonly paths: Paths;
  readonly control: ControlQueue;
  readonly outbox: Outbox;
  readonly envelope: Envelope;
}

/** A nonce that was sent to a new port, to learn whether the peer is there. */
interface Challenge {
  readonly nonce: Uint8Array;
  /** No other is sent before this time. */
  readonly until: number;
  /** The answers to the challenged packet. They went to the old port, so the peer may lack them. */
  readonly answers: readonly Uint8Array[];
}

/** Sends answers back the way their packets came (RFC 9260 §6.4), and follows a NAT's new port. */
export class ReturnRoute {
  /** How many of our nonces have come back. No replay can add to it. */
  echoes = 0;
  readonly #parts: ReturnRouteParts;
  #latest: Route | undefined;
  /** For the source of the packet in hand, where that is not the way that other answers go. */
  #directAnswers: Uint8Array[] | undefined;
  #challenge: Challenge | undefined;

  constructor(parts: ReturnRouteParts) {
    this.#parts = parts;
  }

  /** Where SACKs and the like go, if not along the current path: the peer may have left that. */
  get detour(): Route | undefined {
    const route = this.#latest;
    const { addresses, current, routes } = this.#parts.paths;
    if (!addresses || !route || route.key === current.route?.key) return undefined;
    const confirmed = routes.some(
      ({ remoteHost, remotePort }) =>
        remoteHost === route.remoteHost && remotePort === route.remotePort,
    );
    return confirmed && addresses.local.has(route.localHost) ? route : undefined;
  }

  get route(): Route | undefined {
    return this.detour ?? this.#parts.paths.current.route;
  }

  /** RFC 9260 §5.4: whether more than probes and their answers may go along `route`. */
  get isConfirmed(): boolean {
    return this.#parts.paths.current.confirmed || this.detour !== undefined;
  }

  noteChunk(type: number, source: Route | undefined): void {
    // Probes come by every path, and the peer's traffic by one.
    if (this.#parts.paths.addresses && !PROBE_CHUNKS.has(type)) this.#latest = source;
  }

  /** Sends a chunk to the very source of the packet in hand, confirmed or not. */
  answer(chunk: Uint8Array, source: Route | undefined): void {
    if (!source || (source.key === this.route?.key && this.isConfirmed)) {
      this.#parts.control.push(chunk);
    } else {
      this.#directAnswers ??= [];
      this.#directAnswers.push(chunk);
    }
  }

  beginPacket(): void {
    const { control, paths } = this.#parts;
    control.beginAnswers(paths.maxChunkSize);
    this.#directAnswers = undefined;
  }

  /** RFC 9260 §12.4: however many chunks asked for an answer, one packet carries them. */
  endPacket(source: Route | undefined): void {
    const { outbox, envelope } = this.#parts;
    if (this.#directAnswers) outbox.offer(envelope, this.#directAnswers, this.#wayBack(source));
    this.#directAnswers = undefined;
  }

  handleHeartbeat(packet: Uint8Array, offset: number, source: Route | undefined): void {
    const { all } = this.#parts.paths;
    const known = all.some(({ route }) => route?.remoteHost === source?.remoteHost);
    this.answer(encodeHeartbeatAck(packet, offset), known ? source : undefined);
  }

  handleHeartbeatAck(packet: Uint8Array, offset: number, now: number): void {
    const info = readHeartbeatInfo(packet, offset);
    if (!this.#awaits(info)) return;
    this.echoes++;
    if (!this.#isChallenge(info)) {
      this.#parts.paths.handleHeartbeatAck(info, now);
      return;
    }
    for (const chunk of this.#challenge?.answers ?? []) this.#parts.control.push(chunk);
    this.#challenge = undefined;
  }

  /** The path that would have to move to match this route. Another host is never followed. */
  findDisplaced(source: Route | undefined): Path | undefined {
    const { addresses, current, all } = this.#parts.paths;
    if (!source || source.key === current.route?.key) return undefined;
    return all.find(
      ({ route }) =>
        !route ||
        (route.key !== source.key &&
          route.remoteHost === source.remoteHost &&
          (!addresses || route.localHost === source.localHost)),
    );
  }

  /** RFC 6951 §5.4. A packet that might be a replay moves nothing, but earns a nonce to return. */
  challenge(path: Path, source: Route, now: number): void {
    if (this.#challenge && now < this.#challenge.until) return;
    const { crypto, control, outbox, envelope } = this.#parts;
    const nonce = crypto.randomBytes(NONCE_LENGTH);
    // With our own back-off, a lost challenge could leave the peer's next try without one.
    const until = now + path.roundTrip.baseTimeout;
    this.#challenge = { nonce, until, answers: control.waiting };
    outbox.offer(envelope, [encodeHeartbeat(nonce)], source);
  }

  /** RFC 5061 §5.3 F1, F4: no answer leaves from an address that is being added or deleted. */
  #wayBack(source: Route | undefined): Route | undefined {
    const { addresses, all } = this.#parts.paths;
    if (!source || !addresses || addresses.local.has(source.localHost)) return source;
    return all.find(({ route }) => route?.remoteHost === source.remoteHost)?.route ?? source;
  }

  #awaits(info: Uint8Array): boolean {
    return this.#isChallenge(info) || this.#parts.paths.awaits(info);
  }

  #isChallenge(info: Uint8Array): boolean {
    return this.#challenge !== undefined && equalBytes(info, this.#challenge.nonce);
  }
}
