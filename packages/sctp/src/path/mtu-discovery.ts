import type { CryptoProvider } from '@sealane/crypto';
import { equalBytes, NEVER } from '@sealane/wire';
import { ChunkType } from '../packet/chunk.ts';
import { encodeHeartbeat, NONCE_LENGTH } from '../packet/heartbeat.ts';
import { writePad } from '../packet/pad.ts';
import type { PacketWriter } from '../packet-writer.ts';

/** RFC 8899 §5.1. */
const MAX_PROBES = 3;
const MIN_PROBE_TIMEOUT = 1000;
const RAISE_INTERVAL = 600_000;

/** From a 1280-byte IP packet to one of 1500, which is what most paths carry. */
const ETHERNET_GAIN = 220;
/** The search ends when it has less than this to win. */
const RESOLUTION = 32;

interface Probe {
  readonly size: number;
  readonly nonce: Uint8Array;
  readonly deadline: number;
}

/** Finds the largest packet that a path carries, by padded heartbeats (RFC 8899 §6.2). */
export class MtuDiscovery {
  /** PLPMTU. Every size here is of an SCTP packet, and a multiple of four. */
  size: number;
  readonly #crypto: CryptoProvider;
  readonly #base: number;
  readonly #ceiling: number;
  /** The size to try next, while the search goes on. */
  #candidate: number | undefined;
  #failures = 0;
  #smallestFailure = NEVER;
  #probe: Probe | undefined;
  #nextSearchAt = Number.NEGATIVE_INFINITY;
  #confirmedAt = 0;
  #inDoubt = false;

  constructor(crypto: CryptoProvider, base: number, ceiling: number) {
    this.size = base;
    this.#crypto = crypto;
    this.#base = base;
    this.#ceiling = ceiling;
  }

  get deadline(): number {
    return this.#probe?.deadline ?? NEVER;
  }

  get hasProbeToSend(): boolean {
    return (this.#inDoubt || this.#candidate !== undefined) && !this.#probe;
  }

  /** Only a sender that has use for larger packets looks for them. */
  noteData(bytes: number, now: number): void {
    if (now < this.#nextSearchAt || 2 * bytes < this.#base) return;
    this.#nextSearchAt = now + RAISE_INTERVAL;
    this.#smallestFailure = NEVER;
    this.#try(this.#nextCandidate());
  }

  /** §4.3: if small packets still pass, a path that has shrunk shows only as loss. */
  noteLoss(now: number): void {
    this.#inDoubt ||= this.size > this.#base && now - this.#confirmedAt > MIN_PROBE_TIMEOUT;
  }

  /** Goes back to the base size. If that was a false alarm, one probe undoes it. */
  fallBack(): void {
    this.#try(this.size > this.#base ? this.size : this.#candidate);
    this.size = this.#base;
    this.#probe = undefined;
    this.#inDoubt = false;
  }

  /** Call it on an empty packet. */
  write(packet: PacketWriter, retransmissionTimeout: number, now: number): void {
    const size = this.#inDoubt ? this.size : this.#candidate;
    if (size === undefined || this.#probe) return;
    const nonce = this.#crypto.randomBytes(NONCE_LENGTH);
    packet.resize(size);
    packet.add(encodeHeartbeat(nonce));
    const length = packet.room(ChunkType.pad);
    writePad(packet.buffer, packet.reserve(ChunkType.pad, length), length);
    const deadline = now + Math.max(retransmissionTimeout, MIN_PROBE_TIMEOUT);
    this.#probe = { size, nonce, deadline };
  }

  awaits(info: Uint8Array): boolean {
    return this.#probe !== undefined && equalBytes(info, this.#probe.nonce);
  }

  handleAck(info: Uint8Array, now: number): void {
    if (!this.#probe || !this.awaits(info)) return;
    this.size = this.#probe.size;
    this.#probe = undefined;
    this.#confirmedAt = now;
    this.#inDoubt = false;
    if (this.size === this.#candidate) this.#try(this.#nextCandidate());
  }

  /** A lost probe counts against neither the path nor its congestion window (§6.2.1.2). */
  handleTimeout(now: number): void {
    const probe = this.#probe;
    if (!probe || probe.deadline > now) return;
    this.#probe = undefined;
    if (probe.size === this.size) {
      this.fallBack();
    } else if (++this.#failures === MAX_PROBES) {
      this.#smallestFailure = probe.size;
      this.#try(this.#nextCandidate());
    }
  }

  #try(candidate: number | undefined): void {
    this.#candidate = candidate;
    this.#failures = 0;
  }

  /** The two likely answers first, and then by halves. */
  #nextCandidate(): number | undefined {
    const ethernet = Math.min(this.#base + ETHERNET_GAIN, this.#ceiling);
    for (const likely of [ethernet, this.#ceiling]) {
      if (likely > this.size && likely < this.#smallestFailure) return likely;
    }
    const gap = Math.min(this.#smallestFailure, this.#ceiling) - this.size;
    return gap > RESOLUTION ? (this.size + gap / 2) & ~3 : undefined;
  }
}
