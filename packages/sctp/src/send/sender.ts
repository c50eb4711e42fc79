import type { Counters } from '../counters.ts';
import { protocolViolation } from '../errors.ts';
import { ChunkType } from '../packet/chunk.ts';
import { dataHeaderLength } from '../packet/data.ts';
import { type Tsn, tsnAfter, tsnDistance } from '../packet/numbers.ts';
import { highestOffset, type Sack } from '../packet/sack.ts';
import type { PacketWriter } from '../packet-writer.ts';
import type { Path } from '../path/path.ts';
import type { Paths } from '../path/paths.ts';
import type { Terms } from '../procedures/negotiation.ts';
import { DataWriter } from './data-writer.ts';
import { Forwarder } from './forwarder.ts';
import { Outstanding } from './outstanding.ts';
import { PeerWindow } from './peer-window.ts';
import { Recovery } from './recovery.ts';
import { Reliability } from './reliability.ts';
import type { SendQueue } from './send-queue.ts';
import type { SentChunk } from './sent-chunk.ts';

type Acknowledgement = Omit<Sack, 'receiveWindow'> & { readonly receiveWindow?: number };

/** The sending half of an association: acts on SACKs and timers. `dataWriter` fills packets. */
export class Sender {
  readonly dataWriter: DataWriter;
  readonly #terms: Terms;
  readonly #queue: SendQueue;
  readonly #paths: Paths;
  readonly #outstanding: Outstanding;
  readonly #peerWindow: PeerWindow;
  readonly #forwarder: Forwarder;
  readonly #recovery: Recovery;
  readonly #reliability: Reliability;

  constructor(terms: Terms, queue: SendQueue, paths: Paths, counters: Counters) {
    const dataType = terms.interleaving ? ChunkType.iData : ChunkType.data;
    const outstanding = new Outstanding(dataHeaderLength(dataType));
    const peerWindow = new PeerWindow(terms.peer.receiveWindow, outstanding);
    const forwarder = new Forwarder(terms.interleaving, outstanding, paths);
    const recovery = new Recovery(outstanding, paths, counters);
    const parts = { queue, paths, counters, outstanding, peerWindow, forwarder, recovery };
    const reliability = new Reliability(terms.partialReliability, parts);
    this.dataWriter = new DataWriter(terms, dataType, { ...parts, reliability });
    this.#terms = terms;
    this.#queue = queue;
    this.#paths = paths;
    this.#outstanding = outstanding;
    this.#peerWindow = peerWindow;
    this.#forwarder = forwarder;
    this.#recovery = recovery;
    this.#reliability = reliability;
  }

  /** Nothing is queued or outstanding. */
  get isDry(): boolean {
    return this.#queue.isEmpty && this.#outstanding.length === 0;
  }

  get cumulativeTsnAck(): Tsn {
    return this.#tsnOf(this.#outstanding.firstSequence - 1);
  }

  get nextTsn(): Tsn {
    return this.#tsnOf(this.#outstanding.nextSequence);
  }

  get peerWindow(): number {
    return this.#peerWindow.free;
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
    for (const chunk of this.#recovery.handleAck(count, gapBlocks, now))
      this.#reliability.handleLoss(chunk, now);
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
        for (const chunk of this.#recovery.detectLosses(path, now))
          this.#reliability.handleLoss(chunk, now);
      }
      if (path.retransmissionTimer.expire(now)) this.#handleRetransmissionTimeout(path, now);
    }
  }

  /** The path has been reset. What is in flight went the old way, and may be gone. */
  handlePathChange(now: number): void {
    const path = this.#paths.current;
    for (const chunk of path.flight.list()) {
      if (chunk.message.reliable) this.#reliability.handleLoss(chunk, now);
    }
    if (this.#outstanding.length > 0) path.restartRetransmissionTimer(now);
    this.#forwarder.prompt();
  }

  /** These paths no longer exist, and no timer watches what was sent on them. */
  evacuate(paths: readonly Path[], now: number): void {
    for (const chunk of paths.flatMap((path) => path.flight.list()))
      this.#reliability.handleLoss(chunk, now);
    this.#forwarder.prompt();
  }

  writeForwardTsn(packet: PacketWriter, now: number): void {
    this.#forwarder.write(packet, this.cumulativeTsnAck, now);
  }

  #handleRetransmissionTimeout(path: Path, now: number): void {
    const cause = this.#peerWindow.explainTimeout();
    for (const chunk of this.#recovery.handleTimeout(path, cause, now)) {
      if (cause === 'refused-probe') this.#repeatProbe(chunk);
      else this.#reliability.handleLoss(chunk, now);
    }
    this.#forwarder.prompt();
  }

  /** A probe that was turned away was not lost, and does not count against its message's limit. */
  #repeatProbe(chunk: SentChunk): void {
    chunk.transmissions--;
    this.#outstanding.markForRetransmission(chunk);
  }

  #tsnOf(sequence: number): Tsn {
    return tsnAfter(this.#terms.local.initialTsn, sequence);
  }
}
