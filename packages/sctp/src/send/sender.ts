import { SealaneError } from '@sealane/wire';
import type { Counters } from '../counters.ts';
import { Abort, protocolViolation } from '../errors.ts';
import { ChunkType } from '../packet/chunk.ts';
import {
  type DataChunkType,
  dataHeaderLength,
  setImmediateBit,
  writeData,
} from '../packet/data.ts';
import { type KeyId, MAX_TSNS_AHEAD, type Tsn, tsnAfter, tsnDistance } from '../packet/numbers.ts';
import { highestOffset, type Sack } from '../packet/sack.ts';
import type { PacketWriter } from '../packet-writer.ts';
import type { Path } from '../path/path.ts';
import type { Paths } from '../path/paths.ts';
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

type Acknowledgement = Omit<Sack, 'receiveWindow'> & { readonly receiveWindow?: number };

/** The sending half of an association: fills packets from the queue, and acts on SACKs. */
export class Sender {
  readonly #terms: Terms;
  readonly #queue: SendQueue;
  readonly #paths: Paths;
  readonly #counters: Counters;
  readonly #dataType: DataChunkType;
  readonly #headerLength: number;
  readonly #outstanding: Outstanding;
  readonly #peerWindow: PeerWindow;
  readonly #forwarder: Forwarder;
  readonly #recovery: Recovery;
  /** Where the last data chunk of the packet being written stands. */
  #lastChunkOffset = 0;
  /** A prompt SACK has been asked for every chunk before this sequence. */
  #promptedUpTo = 0;

  constructor(terms: Terms, queue: SendQueue, paths: Paths, counters: Counters) {
    this.#terms = terms;
    this.#queue = queue;
    this.#paths = paths;
    this.#counters = counters;
    this.#dataType = terms.interleaving ? ChunkType.iData : ChunkType.data;
    this.#headerLength = dataHeaderLength(this.#dataType);
    this.#outstanding = new Outstanding(this.#headerLength);
    this.#peerWindow = new PeerWindow(terms.peer.receiveWindow, this.#outstanding);
    this.#forwarder = new Forwarder(terms.interleaving, this.#outstanding, paths);
    this.#recovery = new Recovery(this.#outstanding, paths, counters);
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
    return (
      this.#paths.current.throttle.isOpen &&
      this.#allowance() > 0 &&
      this.#queue.peek() !== undefined
    );
  }

  get deadline(): number {
    return Math.min(this.#peerWindow.deadline, this.#queue.deadline);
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
  handleAck(sack: Acknowledgement, now: number): void {
    const { cumulativeTsnAck, gapBlocks, duplicates, receiveWindow } = sack;
    const count = tsnDistance(cumulativeTsnAck, this.cumulativeTsnAck);
    if (count < 0) return;
    // §12.4.
    if (count + highestOffset(gapBlocks) > this.#outstanding.length) {
      throw protocolViolation('it acknowledged a TSN that was never sent');
    }

    if (duplicates.length > 0) this.#recovery.handleDuplicates(duplicates.length);
    for (const chunk of this.#recovery.handleAck(count, gapBlocks, now)) this.#lose(chunk, now);
    if (count > 0) this.#forwarder.prompt();
    else this.#forwarder.remind(now);

    if (receiveWindow === undefined) return;
    const probe = this.#peerWindow.update(receiveWindow, count > 0);
    if (probe) this.#repeatProbe(probe);
    if (this.#peerWindow.probeRefused) this.#paths.noteAnswer();
  }

  handleTimeout(now: number): void {
    this.#queue.handleTimeout(now);
    this.#peerWindow.handleTimeout(now);
    for (const path of this.#paths.all) {
      if (path.lossDetector.timer.expire(now)) {
        for (const chunk of this.#recovery.detectLosses(path, now)) this.#lose(chunk, now);
      }
      if (path.retransmissionTimer.expire(now)) this.#handleRetransmissionTimeout(path, now);
    }
  }

  /** The path has been reset. What is in flight went the old way, and may be gone. */
  handlePathChange(now: number): void {
    const path = this.#paths.current;
    for (const chunk of path.flight.list()) {
      if (chunk.message.reliable) this.#lose(chunk, now);
    }
    if (this.#outstanding.length > 0) path.restartRetransmissionTimer(now);
    this.#forwarder.prompt();
  }

  /** These paths no longer exist, and no timer watches what was sent on them. */
  evacuate(paths: readonly Path[], now: number): void {
    for (const chunk of paths.flatMap((path) => path.flight.list())) this.#lose(chunk, now);
    this.#forwarder.prompt();
  }

  writeForwardTsn(packet: PacketWriter, now: number): void {
    this.#forwarder.write(packet, this.cumulativeTsnAck, now);
  }

  /** Fills the rest of the packet. `awaited`: someone is waiting for what has been sent to arrive. */
  writeData(packet: PacketWriter, now: number, awaited: boolean): void {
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

  #handleRetransmissionTimeout(path: Path, now: number): void {
    const cause = this.#peerWindow.explainTimeout();
    for (const chunk of this.#recovery.handleTimeout(path, cause, now)) {
      if (cause === 'refused-probe') this.#repeatProbe(chunk);
      else this.#lose(chunk, now);
    }
    this.#forwarder.prompt();
  }

  #writeRetransmissions(packet: PacketWriter, now: number): boolean {
    let written = false;
    for (let chunk = this.#outstanding.nextWaiting; chunk; chunk = this.#outstanding.nextWaiting) {
      if (this.#hasExpired(chunk.message, now)) {
        this.#abandon(chunk.message);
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
      this.#assignTsn(last);
      if (last.ending) this.#counters.messagesSent++;
      this.#transmit(packet, last, now);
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
    const tsn = this.#tsnOf(chunk.sequence);
    writeData(packet.buffer, offset, type, tsn, chunk.message, chunk, chunk.payload);
    this.#lastChunkOffset = offset;
    this.#peerWindow.noteSent(chunk);
    this.#outstanding.markSent(chunk, this.#paths.current, now);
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
