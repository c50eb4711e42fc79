import { DecodeError, SealaneError } from '@sealane/wire';
import type { Counters } from '../counters.ts';
import { Abort } from '../errors.ts';
import { ChunkType } from '../packet/chunk.ts';
import {
  type DataChunkType,
  dataHeaderLength,
  setImmediateBit,
  writeData,
} from '../packet/data.ts';
import { type KeyId, MAX_TSNS_AHEAD, type Tsn, tsnAfter, tsnDistance } from '../packet/numbers.ts';
import type { GapBlock } from '../packet/sack.ts';
import type { PacketWriter } from '../packet-writer.ts';
import type { Path } from '../path/path.ts';
import type { Terms } from '../procedures/negotiation.ts';
import { Forwarder } from './forwarder.ts';
import type { OutgoingMessage } from './outgoing-message.ts';
import { Outstanding } from './outstanding.ts';
import { PeerWindow } from './peer-window.ts';
import { Recovery } from './recovery.ts';
import type { SendQueue } from './send-queue.ts';
import type { SentChunk } from './sent-chunk.ts';

/** A fragment that only fills the end of a packet is not worth cutting below this. */
const MIN_FILLER_LENGTH = 64;

/** With more than this in flight, a SACK comes soon in any case. */
const FEW_PACKETS = 3;

/** The sending half of an association: fills packets from the queue, and acts on SACKs. */
export class Sender {
  readonly #terms: Terms;
  readonly #queue: SendQueue;
  readonly #path: Path;
  readonly #counters: Counters;
  readonly #dataType: DataChunkType;
  readonly #headerLength: number;
  readonly #outstanding: Outstanding;
  readonly #peerWindow: PeerWindow;
  readonly #forwarder: Forwarder;
  #recovery: Recovery;
  /** Where the last data chunk of the packet being written stands. */
  #lastChunkOffset = 0;
  /** A prompt SACK has been asked for every chunk before this sequence. */
  #promptedUpTo = 0;

  constructor(terms: Terms, queue: SendQueue, path: Path, counters: Counters) {
    this.#terms = terms;
    this.#queue = queue;
    this.#path = path;
    this.#counters = counters;
    this.#dataType = terms.interleaving ? ChunkType.iData : ChunkType.data;
    this.#headerLength = dataHeaderLength(this.#dataType);
    this.#outstanding = new Outstanding(path, this.#headerLength);
    this.#peerWindow = new PeerWindow(terms.peer.receiveWindow, this.#outstanding);
    this.#forwarder = new Forwarder(terms.interleaving, this.#outstanding, path);
    this.#recovery = new Recovery(this.#outstanding, path, counters);
  }

  /** Nothing is queued or outstanding. */
  get isDry(): boolean {
    return this.#queue.isEmpty && this.#outstanding.length === 0;
  }

  get cumulativeTsnAck(): Tsn {
    return this.#tsnOf(this.#outstanding.firstSequence - 1);
  }

  get peerWindow(): number {
    return this.#peerWindow.free;
  }

  /** Whether the next packet is likely to hold data. */
  get hasData(): boolean {
    return this.#recovery.mayTransmit && this.#allowance() > 0 && this.#queue.peek() !== undefined;
  }

  get deadline(): number {
    const { retransmissionTimer } = this.#path;
    return Math.min(retransmissionTimer.deadline, this.#peerWindow.deadline, this.#queue.deadline);
  }

  /**
   * Returns the last TSN assigned, and sees that no FORWARD TSN names messages on both sides of it:
   * arriving late, it would skip numbers that a reset stream has begun to use again.
   */
  fence(): Tsn {
    const { newest, nextSequence } = this.#outstanding;
    if (newest) newest.fence = true;
    return this.#tsnOf(nextSequence - 1);
  }

  /** RFC 9260 §6.2.1. A SHUTDOWN acknowledges too, but has no window. */
  handleAck(
    cumulativeTsnAck: Tsn,
    gapBlocks: readonly GapBlock[],
    receiveWindow: number | undefined,
    now: number,
  ): void {
    const count = tsnDistance(cumulativeTsnAck, this.cumulativeTsnAck);
    if (count < 0) return;
    if (count > this.#outstanding.length) throw new DecodeError('a TSN is acknowledged unsent');

    for (const chunk of this.#recovery.handleAck(count, gapBlocks, now)) this.#lose(chunk, now);
    if (count > 0) this.#forwarder.prompt();
    else this.#forwarder.remind(now);

    if (receiveWindow === undefined) return;
    const probe = this.#peerWindow.update(receiveWindow, count > 0);
    if (probe) this.#repeatProbe(probe);
    if (this.#peerWindow.probeRefused) this.#path.noteAnswer();
  }

  handleTimeout(now: number): void {
    this.#queue.handleTimeout(now);
    this.#peerWindow.handleTimeout(now);
    if (!this.#path.retransmissionTimer.expire(now)) return;

    const cause = this.#peerWindow.explainTimeout();
    for (const chunk of this.#recovery.handleTimeout(cause, now)) {
      if (cause === 'refused-probe') this.#repeatProbe(chunk);
      else this.#lose(chunk, now);
    }
    this.#forwarder.prompt();
  }

  /** The path has been reset. What is in flight went the old way, and may be gone. */
  handlePathChange(now: number): void {
    this.#recovery = new Recovery(this.#outstanding, this.#path, this.#counters);
    for (const chunk of this.#outstanding.takeTimedOut()) {
      if (chunk.message.reliable) this.#lose(chunk, now);
    }
    if (this.#outstanding.length > 0) this.#path.restartRetransmissionTimer(now);
    this.#forwarder.prompt();
  }

  writeForwardTsn(packet: PacketWriter, now: number): void {
    this.#forwarder.write(packet, this.cumulativeTsnAck, now);
  }

  /** Fills the rest of the packet. `awaited`: someone is waiting for what has been sent to arrive. */
  writeData(packet: PacketWriter, now: number, awaited: boolean): void {
    const { mayTransmit, mayRetransmit } = this.#recovery;
    const repeated = mayRetransmit && this.#writeRetransmissions(packet, now);
    const behind = this.#outstanding.nextWaiting !== undefined;
    const newest = mayTransmit && !behind ? this.#writeNewChunks(packet, now) : undefined;
    this.#recovery.limited = !this.#recovery.mayTransmit;

    if (newest ? this.#wantsPromptSack(newest, awaited) : repeated) {
      setImmediateBit(packet.buffer, this.#lastChunkOffset);
      if (newest) this.#promptedUpTo = newest.sequence + 1;
    } else if (awaited && !newest && mayTransmit && !this.#queue.peek()) {
      this.#writeNudge(packet, now);
    }
  }

  #fullSize(): number {
    return this.#path.maxChunkSize - this.#headerLength;
  }

  #allowance(): number {
    if (this.#outstanding.length >= MAX_TSNS_AHEAD) return 0;
    return this.#peerWindow.allowance(this.#fullSize());
  }

  #writeRetransmissions(packet: PacketWriter, now: number): boolean {
    let written = false;
    for (let chunk = this.#outstanding.nextWaiting; chunk; chunk = this.#outstanding.nextWaiting) {
      if (this.#hasExpired(chunk.message, now)) {
        this.#abandon(chunk.message);
        continue;
      }
      if (chunk.length > this.#roomIn(packet, chunk.keyId)) break;
      this.#recovery.noteRepeatedChunk(chunk, now);
      this.#counters.retransmissions++;
      this.#transmit(packet, chunk);
      written = true;
    }
    return written;
  }

  /** Returns the last chunk written. */
  #writeNewChunks(packet: PacketWriter, now: number): SentChunk | undefined {
    let last: SentChunk | undefined;
    for (let message = this.#queue.peek(); message; message = this.#queue.peek()) {
      const allowance = this.#allowance();
      if (allowance === 0) {
        this.#peerWindow.noteBlocked(now, this.#path.roundTrip.timeout);
        break;
      }
      // If no packet can follow this one, pull only what is likely to fit in it.
      const isLastPacket = !this.#recovery.mayTransmit;
      const room = packet.room(this.#dataType) - this.#headerLength;
      if (isLastPacket && room < (last?.length ?? MIN_FILLER_LENGTH)) break;
      if (!this.#prepare(message, now)) continue;

      const { uncut } = message;
      const wanted = Math.min(uncut, allowance);
      const length = Math.min(wanted, this.#roomIn(packet, message.keyId as KeyId | undefined));
      const betterInNextPacket = length < MIN_FILLER_LENGTH || uncut <= this.#fullSize();
      if (length <= 0 || (length < wanted && betterInNextPacket && !isLastPacket)) break;

      last = this.#queue.cut(message, length, this.#terms.interleaving);
      this.#assignTsn(last);
      if (last.ending) this.#counters.messagesSent++;
      this.#recovery.noteNewChunk(last, now);
      this.#transmit(packet, last);
    }
    return last;
  }

  /** Whether the message has bytes to give. If not, it has been parked or abandoned. */
  #prepare(message: OutgoingMessage, now: number): boolean {
    const state = this.#hasExpired(message, now) ? 'abandon' : message.pull(now);
    if (state === 'ready') this.#queue.claim(message);
    else if (state === 'wait') this.#queue.park(message, this.#terms.partialReliability);
    else this.#abandon(message);
    return state === 'ready';
  }

  /** RFC 9260 §6.1: whether to set the I bit on this chunk, the last of its packet. */
  #wantsPromptSack({ message, ending }: SentChunk, awaited: boolean): boolean {
    if (message.urgent && ending) return true;
    if (!this.#queue.peek()) return awaited || message.source?.settle !== undefined;
    const { bytesInFlight, maxChunkSize } = this.#path;
    return !this.hasData && bytesInFlight <= FEW_PACKETS * maxChunkSize;
  }

  /** The wait began after the last chunk had left without the I bit. A copy of it carries one. */
  #writeNudge(packet: PacketWriter, now: number): void {
    const { newest } = this.#outstanding;
    if (newest?.state !== 'in-flight' || newest.sequence < this.#promptedUpTo) return;
    if (!newest.message.reliable || newest.length > this.#roomIn(packet, newest.keyId)) return;
    this.#recovery.noteRepeatedChunk(newest, now);
    this.#transmit(packet, newest);
    setImmediateBit(packet.buffer, this.#lastChunkOffset);
    this.#promptedUpTo = newest.sequence + 1;
  }

  #roomIn(packet: PacketWriter, keyId: KeyId | undefined): number {
    return packet.allowsKey(keyId) ? packet.room(this.#dataType) - this.#headerLength : 0;
  }

  #transmit(packet: PacketWriter, chunk: SentChunk): void {
    const type = this.#dataType;
    const offset = packet.reserve(type, this.#headerLength + chunk.length, chunk.keyId);
    const tsn = this.#tsnOf(chunk.sequence);
    writeData(packet.buffer, offset, type, tsn, chunk.message, chunk, chunk.payload);
    this.#lastChunkOffset = offset;
    this.#peerWindow.noteSent(chunk);
    this.#outstanding.markSent(chunk);
  }

  #assignTsn(chunk: SentChunk): void {
    this.#outstanding.add(chunk);
    this.#counters.tsnsSent++;
  }

  #lose(chunk: SentChunk, now: number): void {
    const { message } = chunk;
    if (message.abandoned) return;
    const spent =
      this.#terms.partialReliability && chunk.transmissions > message.maxRetransmissions;
    if (spent || this.#hasExpired(message, now)) this.#abandon(message);
    else this.#outstanding.markForRetransmission(chunk);
  }

  /** A probe that was turned away was not lost, and does not count against its message's limit. */
  #repeatProbe(chunk: SentChunk): void {
    chunk.transmissions--;
    this.#outstanding.markForRetransmission(chunk);
  }

  /** A lifetime of 0 still allows one try, at once. */
  #hasExpired(message: OutgoingMessage, now: number): boolean {
    return this.#terms.partialReliability && now > message.expiresAt;
  }

  #abandon(message: OutgoingMessage): void {
    if (message.started && !this.#terms.partialReliability) {
      const text = 'a message was given up half sent, and the peer lacks PR-SCTP to skip the rest';
      throw new Abort(new SealaneError('ERR_SCTP_CANNOT_ABANDON', text));
    }
    message.abandoned = true;
    this.#counters.messagesAbandoned++;
    if (!message.finished) {
      this.#queue.remove(message);
      // The head may all have arrived. A TSN for the tail gives FORWARD TSN something to skip.
      if (message.started) this.#assignTsn(message.cut(0));
      message.discard();
    }
    this.#outstanding.abandon(message);
    this.#forwarder.prompt();
  }

  #tsnOf(sequence: number): Tsn {
    return tsnAfter(this.#terms.local.initialTsn, sequence);
  }
}
