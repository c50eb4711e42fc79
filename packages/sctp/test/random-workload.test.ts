import { SeededRandom } from '@sealane/simulator';
import { describe, expect, it } from 'vitest';
import { AUTHENTICATED, MODES, Pair, pattern, type Side, sameBytes } from './support/pair.ts';

const SEEDS = 40;
const STREAMS = 4;

/** One side's random sending, and what its peer may therefore receive. A PPID names a message. */
class Workload {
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

function run(seed: number, interleaving: boolean) {
  const { bytes } = new SeededRandom(seed);
  const below = (limit: number) => Buffer.from(bytes(4)).readUInt32BE() % limit;
  const receiveWindow = [1500, 6000, 100_000][below(3)];
  const both = {
    interleaving,
    receiveWindow,
    partialDeliveryPoint: [0, 2000, 65_536][below(3)],
    initialTsn: 2 ** 32 - 1 - below(200),
    timers: { maxRetransmissions: 30 },
    ...(below(4) === 0 && AUTHENTICATED),
  };
  const loss = [0, 0.03, 0.2][below(3)];
  const pair = new Pair({ both, seed, loss, duplication: 0.05, jitter: [0, 30, 600][below(3)] });
  const { a, b, network } = pair;
  pair.logging = false;
  if (below(2) === 0) b.association.connect(pair.now);
  pair.connect();

  const workloads = [new Workload(pair, a, below), new Workload(pair, b, below)];
  for (let step = 0; step < 200; step++) {
    workloads[below(2)].step();
    if (below(3) === 0) network.runFor(below(400));
  }
  for (const side of [[a], [b], [a, b]][below(3)]) side.association.shutdown(pair.now);
  for (let second = 0; second < 5000 && !(a.closed && b.closed); second++) {
    for (const workload of workloads) workload.wake();
    network.runFor(1000);
  }
  for (const workload of workloads) workload.wake();
  return {
    seed,
    faults: [...workloads[0].faults(b), ...workloads[1].faults(a)],
    endings: [a, b].map(({ closed }) => (closed ? (closed.error?.message ?? 'clean') : 'stalled')),
    windowHeld: [a, b].map(({ stats }) => receiveWindow - stats.receiveWindow),
  };
}

describe.each(MODES)('a random workload with $mode', ({ interleaving }) => {
  it('keeps every promise of order and reliability, through resets and up to the shutdown', () => {
    for (let seed = 1; seed <= SEEDS; seed++) {
      const sound = { seed, faults: [], endings: ['clean', 'clean'], windowHeld: [0, 0] };
      expect.soft(run(seed, interleaving)).toEqual(sound);
    }
  }, 60_000);
});
