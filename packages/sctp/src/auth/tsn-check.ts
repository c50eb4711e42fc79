import { ChunkType } from '../packet/chunk.ts';
import { dataHeaderLength, writeData } from '../packet/data.ts';
import { type KeyId, type Ppid, type StreamId, type Tsn, tsnDistance } from '../packet/numbers.ts';
import type { PacketWriter } from '../packet-writer.ts';
import type { Paths } from '../path/paths.ts';
import type { Sender } from '../send/sender.ts';
import { Timer } from '../timer.ts';

const MAX_PROBE_INTERVAL = 10_000;

const PROBE_PAYLOAD = new Uint8Array(1);
const PROBE_HEADER = {
  streamId: 0 as StreamId,
  ppid: 0 as Ppid,
  messageNumber: 0,
  fragmentNumber: 0,
  unordered: true,
  beginning: true,
  ending: true,
};

/**
 * Under the empty key, anyone on the path can make the peer count TSNs that we have yet to use, and
 * its SACKs would then cover chunks that never arrived. A SACK under a secret key settles that: it
 * aborts the association if it names a TSN that is unsent.
 */
export class TsnCheck {
  hasPassed = false;
  readonly #interleaving: boolean;
  readonly #sender: Sender;
  readonly #paths: Paths;
  readonly #timer = new Timer();
  #interval = 0;
  #isDue = false;

  constructor(interleaving: boolean, sender: Sender, paths: Paths) {
    this.#interleaving = interleaving;
    this.#sender = sender;
    this.#paths = paths;
  }

  get deadline(): number {
    return this.#timer.deadline;
  }

  /** Asks for such a SACK from now on, unless one comes by itself. */
  insist(now: number, atOnce: boolean): void {
    if (this.hasPassed) return;
    this.#isDue = atOnce;
    this.#interval = this.#paths.current.roundTrip.timeout;
    this.#timer.start(now, this.#interval);
  }

  /** After the sender has had the SACK or SHUTDOWN. It does not look into one that is out of date. */
  noteSack(cumulativeTsnAck: Tsn, keyId: KeyId | undefined): void {
    if (this.hasPassed || !keyId) return;
    if (tsnDistance(cumulativeTsnAck, this.#sender.cumulativeTsnAck) < 0) return;
    this.hasPassed = true;
    this.#isDue = false;
    this.#timer.stop();
  }

  handleTimeout(now: number): void {
    if (!this.#timer.expire(now)) return;
    this.#isDue = true;
    this.#interval = Math.min(2 * this.#interval, MAX_PROBE_INTERVAL);
    this.#timer.start(now, this.#interval);
  }

  /** RFC 9260 §6.2: a TSN that has arrived before gets a SACK at once, and its content is dropped. */
  write(packet: PacketWriter): void {
    if (!this.#isDue) return;
    const type = this.#interleaving ? ChunkType.iData : ChunkType.data;
    const chunk = new Uint8Array(dataHeaderLength(type) + PROBE_PAYLOAD.length);
    const tsn = this.#sender.cumulativeTsnAck;
    writeData(chunk, 0, type, tsn, PROBE_HEADER, PROBE_HEADER, PROBE_PAYLOAD);
    this.#isDue = !packet.add(chunk);
  }
}
