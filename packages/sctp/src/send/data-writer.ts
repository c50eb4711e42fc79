import type { Counters } from '../counters.ts';
import {
  type DataChunkType,
  dataHeaderLength,
  setImmediateBit,
  writeData,
} from '../packet/data.ts';
import { type KeyId, MAX_TSNS_AHEAD, tsnAfter } from '../packet/numbers.ts';
import type { PacketWriter } from '../packet-writer.ts';
import type { Paths } from '../path/paths.ts';
import type { Terms } from '../procedures/negotiation.ts';
import type { OutgoingMessage } from './outgoing-message.ts';
import type { Outstanding } from './outstanding.ts';
import type { PeerWindow } from './peer-window.ts';
import type { Recovery } from './recovery.ts';
import type { Reliability } from './reliability.ts';
import type { SendQueue } from './send-queue.ts';
import type { SentChunk } from './sent-chunk.ts';

/** A fragment that only fills the end of a packet is not worth cutting below this. */
const MIN_FILLER_LENGTH = 64;

/** With more than this in flight, a SACK comes soon in any case. */
const FEW_PACKETS = 3;

interface Parts {
  readonly queue: SendQueue;
  readonly paths: Paths;
  readonly counters: Counters;
  readonly outstanding: Outstanding;
  readonly peerWindow: PeerWindow;
  readonly recovery: Recovery;
  readonly reliability: Reliability;
}

/** Fills packets with data: what must be sent again, then new chunks, and else a probe. */
export class DataWriter {
  readonly #terms: Terms;
  readonly #dataType: DataChunkType;
  readonly #headerLength: number;
  readonly #queue: SendQueue;
  readonly #paths: Paths;
  readonly #counters: Counters;
  readonly #outstanding: Outstanding;
  readonly #peerWindow: PeerWindow;
  readonly #recovery: Recovery;
  readonly #reliability: Reliability;
  /** Where the last data chunk of the packet being written stands. */
  #lastChunkOffset = 0;
  /** A prompt SACK has been asked for every chunk before this sequence. */
  #promptedUpTo = 0;

  constructor(terms: Terms, dataType: DataChunkType, parts: Parts) {
    this.#terms = terms;
    this.#dataType = dataType;
    this.#headerLength = dataHeaderLength(dataType);
    this.#queue = parts.queue;
    this.#paths = parts.paths;
    this.#counters = parts.counters;
    this.#outstanding = parts.outstanding;
    this.#peerWindow = parts.peerWindow;
    this.#recovery = parts.recovery;
    this.#reliability = parts.reliability;
  }

  /** Whether the next packet is likely to hold data. */
  get hasData(): boolean {
    return (
      this.#paths.current.throttle.isOpen &&
      this.#allowance() > 0 &&
      this.#queue.peek() !== undefined
    );
  }

  /** Fills the rest of the packet. `awaited`: someone is waiting for what has been sent to arrive. */
  write(packet: PacketWriter, now: number, awaited: boolean): void {
    const path = this.#paths.current;
    const { throttle, tailProbe } = path;
    const room = packet.room(this.#dataType);
    throttle.pause.expire(now);
    const mayTransmit = throttle.isOpen || tailProbe.isDue;
    const mayRetransmit = mayTransmit || this.#recovery.mayForceRetransmission(path, now);
    const repeated = mayRetransmit && this.#writeRetransmissions(packet, now);
    const behind = this.#outstanding.nextWaiting !== undefined;
    // New data does not share the fate of a chunk that has been lost before.
    const newest =
      mayTransmit && !behind && !repeated ? this.#writeNewChunks(packet, now) : undefined;
    throttle.fastRetransmitDue &&= behind && !repeated;

    if (tailProbe.isDue) {
      this.#finishTailProbe(packet, repeated || newest !== undefined, now);
    } else if (newest ? this.#wantsPromptSack(newest, awaited) : repeated) {
      setImmediateBit(packet.buffer, this.#lastChunkOffset);
      if (newest) this.#promptedUpTo = newest.sequence + 1;
    } else if (awaited && !newest && mayTransmit && !this.#queue.peek()) {
      this.#writeNudge(packet, now);
    }
    path.notePacket(room - packet.room(this.#dataType), now);
  }

  #fullSize(): number {
    return this.#paths.maxChunkSize - this.#headerLength;
  }

  #allowance(): number {
    if (this.#outstanding.length >= MAX_TSNS_AHEAD) return 0;
    return this.#peerWindow.allowance(this.#fullSize());
  }

  #writeRetransmissions(packet: PacketWriter, now: number): boolean {
    let written = false;
    for (let chunk = this.#outstanding.nextWaiting; chunk; chunk = this.#outstanding.nextWaiting) {
      if (this.#reliability.hasExpired(chunk.message, now)) {
        this.#reliability.abandon(chunk.message);
        continue;
      }
      if (chunk.length > this.#roomIn(packet, chunk.keyId)) break;
      // RFC 9260 §7.2.4, step 4.
      if (chunk === this.#outstanding.at(0)) this.#paths.current.restartRetransmissionTimer(now);
      this.#paths.current.throttle.repairs++;
      this.#counters.retransmissions++;
      this.#transmit(packet, chunk, now);
      written = true;
    }
    return written;
  }

  /** Returns the last chunk written. */
  #writeNewChunks(packet: PacketWriter, now: number): SentChunk | undefined {
    const { throttle, roundTrip } = this.#paths.current;
    let last: SentChunk | undefined;
    for (let message = this.#queue.peek(); message; message = this.#queue.peek()) {
      const allowance = this.#allowance();
      if (allowance === 0) {
        this.#peerWindow.noteBlocked(now, roundTrip.timeout);
        break;
      }
      // If no packet can follow this one, pull only what is likely to fit in it.
      const isLastPacket = !throttle.isOpen;
      const room = packet.room(this.#dataType) - this.#headerLength;
      if (isLastPacket && room < (last?.length ?? MIN_FILLER_LENGTH)) break;
      if (!this.#prepare(message, now)) continue;

      const { uncut } = message;
      const wanted = Math.min(uncut, allowance);
      const length = Math.min(wanted, this.#roomIn(packet, message.keyId as KeyId | undefined));
      const betterInNextPacket = length < MIN_FILLER_LENGTH || uncut <= this.#fullSize();
      if (length <= 0 || (length < wanted && betterInNextPacket && !isLastPacket)) break;

      last = this.#queue.cut(message, length, this.#terms.interleaving);
      this.#outstanding.add(last);
      this.#counters.tsnsSent++;
      if (last.ending) this.#counters.messagesSent++;
      this.#transmit(packet, last, now);
    }
    return last;
  }

  /** Whether the message has bytes to give. If not, it has been parked or abandoned. */
  #prepare(message: OutgoingMessage, now: number): boolean {
    const state = this.#reliability.hasExpired(message, now) ? 'abandon' : message.pull(now);
    if (state === 'ready') this.#queue.claim(message);
    else if (state === 'wait') this.#queue.park(message, this.#terms.partialReliability);
    else this.#reliability.abandonUnsent(message);
    return state === 'ready';
  }

  /** RFC 9260 §6.1: whether to set the I bit on this chunk, the last of its packet. */
  #wantsPromptSack({ message, ending }: SentChunk, awaited: boolean): boolean {
    if (message.policy.urgent && ending) return true;
    if (!this.#queue.peek()) return awaited || message.isAwaited;
    const { flight, segmentSize } = this.#paths.current;
    return !this.hasData && flight.bytes <= FEW_PACKETS * segmentSize;
  }

  /** The wait began after the last chunk had left without the I bit. A copy of it carries one. */
  #writeNudge(packet: PacketWriter, now: number): void {
    const { newest } = this.#outstanding;
    if (newest?.state !== 'in-flight' || newest.sequence < this.#promptedUpTo) return;
    if (!this.#writeCopy(packet, newest, now)) return;
    setImmediateBit(packet.buffer, this.#lastChunkOffset);
    this.#promptedUpTo = newest.sequence + 1;
  }

  /** RFC 8985 §7.3: the probe is whatever was waiting, or else a copy of the last chunk sent. */
  #finishTailProbe(packet: PacketWriter, hasData: boolean, now: number): void {
    const path = this.#paths.current;
    const { tailProbe, flight } = path;
    // A peer that has turned the last chunk away has not lost it.
    const tail = hasData || this.#peerWindow.probeRefused ? undefined : flight.newest;
    const copied = tail !== undefined && this.#writeCopy(packet, tail, now);
    if (copied) {
      tailProbe.noteCopy();
      this.#counters.retransmissions++;
    }
    if (hasData || copied) {
      setImmediateBit(packet.buffer, this.#lastChunkOffset);
      path.restartRetransmissionTimer(now);
      this.#counters.tailLossProbes++;
    }
    // Control chunks may have left it no room.
    if (hasData || copied || packet.isEmpty) tailProbe.spend();
  }

  /** A copy must not use up a message's few retransmissions. */
  #writeCopy(packet: PacketWriter, chunk: SentChunk, now: number): boolean {
    if (!chunk.message.reliable || chunk.length > this.#roomIn(packet, chunk.keyId)) return false;
    this.#transmit(packet, chunk, now);
    return true;
  }

  #roomIn(packet: PacketWriter, keyId: KeyId | undefined): number {
    return packet.allowsKey(keyId) ? packet.room(this.#dataType) - this.#headerLength : 0;
  }

  #transmit(packet: PacketWriter, chunk: SentChunk, now: number): void {
    const type = this.#dataType;
    const offset = packet.reserve(type, this.#headerLength + chunk.length, chunk.keyId);
    const tsn = tsnAfter(this.#terms.local.initialTsn, chunk.sequence);
    writeData(packet.buffer, offset, type, tsn, chunk.message, chunk, chunk.payload);
    this.#lastChunkOffset = offset;
    this.#peerWindow.noteSent(chunk);
    this.#outstanding.markSent(chunk, this.#paths.current, now);
  }
}
