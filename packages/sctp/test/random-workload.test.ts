import { SeededRandom } from '@sealane/simulator';
import { describe, expect, it } from 'vitest';
import { AUTHENTICATED, MODES, Pair } from './support/pair.ts';
import { Workload } from './support/workload.ts';

const SEEDS = 40;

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
