import { type Pair, pattern, type Side, sameBytes } from './pair.ts';

const STREAMS = 4;

/** One side's random sending, and what its peer may therefore receive. A PPID names a message. */
export class Workload {
  readonly #sent = [];
  readonly #resets = new Array(STREAMS).fill(0);
  readonly #pair: Pair;
  readonly #side: Side;
  readonly #below: (limit: number) => number;

  constructor(pair: Pair, side: Side, below: (limit: number) => number) {
    this.#pair = pair;
    this.#side = side;
    this.#below = below;
  }

  step() {
    const side = this.#side;
    const streamId = this.#below(STREAMS);
    const action = this.#below(20);
    if (action === 0) side.paused = true;
    else if (action < 3) side.resumeReading();
    else if (action < 6) side.association.resume(streamId);
    else if (resetsOf(side, streamId) < this.#resets[streamId]) return;
    else if (action < 8) this.#reset(streamId);
    else this.#send(streamId);
  }

  wake() {
    this.#side.resumeReading();
    for (let streamId = 0; streamId < STREAMS; streamId++) this.#side.association.resume(streamId);
  }

  /** What is wrong with what the peer has received. */
  faults(peer: Side) {
    const faults = [];
    const seen = new Set();
    const resets = new Array(STREAMS).fill(0);
    const lastOrdered = new Array(STREAMS).fill(-1);
    for (const { type, streamIds, streamId, ppid, last, unordered } of peer.events) {
      if (type === 'incoming-reset') for (const id of streamIds) resets[id]++;
      if (type !== 'data') continue;
      if (this.#sent[ppid].resets !== resets[streamId]) faults.push(`${ppid} crossed a reset`);
      if (!unordered && ppid < lastOrdered[streamId]) faults.push(`${ppid} came out of order`);
      if (!unordered) lastOrdered[streamId] = ppid;
      if (seen.has(ppid)) faults.push(`${ppid} came twice`);
      if (last) seen.add(ppid);
    }
    for (const { ppid, bytes } of peer.messages) {
      if (!sameBytes(bytes, this.#sent[ppid].bytes)) faults.push(`${ppid} was changed`);
    }
    for (const [ppid, { reliable }] of this.#sent.entries()) {
      if (reliable && !seen.has(ppid)) faults.push(`${ppid} was lost`);
    }
    return faults;
  }

  #reset(streamId: number) {
    this.#resets[streamId]++;
    this.#side.association.resetStream(streamId, this.#pair.now);
  }

  #send(streamId: number) {
    const below = this.#below;
    const ppid = this.#sent.length;
    const bytes = pattern(1 + below([10, 1500, 12_000][below(3)]), ppid);
    const limit = [{ maxRetransmissions: below(2) }, { lifetime: below(800) }][below(4)];
    const givesUp = below(12) === 0;
    const payload = givesUp || below(4) === 0 ? this.#source(bytes, givesUp) : bytes;
    this.#sent.push({ bytes, reliable: !limit && !givesUp, resets: this.#resets[streamId] });
    this.#side.send(payload, { streamId, ppid, unordered: below(3) === 0, ...limit });
  }

  #source(bytes: Uint8Array, givesUp: boolean) {
    let offset = 0;
    const pull = () => {
      if (this.#below(4) === 0) return 'wait';
      if (givesUp && this.#below(2) === 0) return 'abandon';
      const start = offset;
      offset += 1 + this.#below(4000);
      return { bytes: bytes.subarray(start, offset), last: offset >= bytes.length };
    };
    return { pull };
  }
}

function resetsOf(side: Side, streamId: number) {
  return side.eventsOf('outgoing-reset').filter(({ streamIds }) => streamIds.includes(streamId))
    .length;
}
