import { ChunkType } from '../packet/chunk.ts';
import type { KeyId, Tsn } from '../packet/numbers.ts';
import { SACK_ENTRY_LENGTH, SACK_HEADER_LENGTH, sackLength, writeSack } from '../packet/sack.ts';
import type { PacketWriter } from '../packet-writer.ts';
import { Timer } from '../timer.ts';
import type { TsnTracker } from './tsn-tracker.ts';
import type { ReceiveWindow } from './window.ts';

const MAX_DUPLICATES = 16;

/** Decides when to send a SACK, and writes it (RFC 9260 §6.2). */
export class Acknowledger {
  readonly #tracker: TsnTracker;
  readonly #window: ReceiveWindow;
  readonly #delay: number;
  readonly #keyId: KeyId | undefined;
  readonly #timer = new Timer();
  readonly #duplicates: Tsn[] = [];
  #due = false;
  /** §5.1: the first DATA chunk is acknowledged at once. */
  #first = true;

  /** SACKs go under `keyId` for as long as that key exists. */
  constructor(tracker: TsnTracker, window: ReceiveWindow, delay: number, keyId?: KeyId) {
    this.#tracker = tracker;
    this.#window = window;
    this.#delay = delay;
    this.#keyId = keyId;
  }

  get deadline(): number {
    return this.#timer.deadline;
  }

  get isDelaying(): boolean {
    return this.#timer.running;
  }

  acknowledgeNow(): void {
    this.#due = true;
  }

  noteDuplicate(tsn: Tsn): void {
    if (this.#duplicates.length < MAX_DUPLICATES) this.#duplicates.push(tsn);
    this.#due = true;
  }

  /** A packet with data has been handled. Every second one is acknowledged at once. */
  notePacket(now: number): void {
    if (this.#first || this.#timer.running || this.#tracker.hasGaps) this.#due = true;
    else this.#timer.start(now, this.#delay);
    this.#first = false;
  }

  handleTimeout(now: number): void {
    if (this.#timer.expire(now)) this.#due = true;
  }

  /** `bundling`: a SACK is being delayed, and may as well go with the data that is leaving. */
  write(packet: PacketWriter, bundling: boolean): void {
    if (!(this.#due || bundling || this.#window.updateDue)) return;
    const room = packet.room(ChunkType.sack) - SACK_HEADER_LENGTH;
    if (room < 0 || !packet.allowsKey(this.#keyId)) return;

    const maxEntries = Math.floor(room / SACK_ENTRY_LENGTH);
    const gapBlocks = this.#tracker.gapBlocks(maxEntries);
    const duplicates = this.#duplicates;
    duplicates.length = Math.min(duplicates.length, maxEntries - gapBlocks.length);
    const cumulativeTsnAck = this.#tracker.cumulative;
    const sack = {
      cumulativeTsnAck,
      receiveWindow: this.#window.advertise(),
      gapBlocks,
      duplicates,
    };
    writeSack(packet.buffer, packet.reserve(ChunkType.sack, sackLength(sack), this.#keyId), sack);
    duplicates.length = 0;
    this.#due = false;
    this.#timer.stop();
  }
}
