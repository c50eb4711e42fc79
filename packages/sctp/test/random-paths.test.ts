import { SeededRandom } from '@sealane/simulator';
import { describe, expect, it } from 'vitest';
import { A2, A6, B2, B6, MultihomedPair } from './support/multihomed.ts';
import { A, AUTHENTICATED, B, MODES } from './support/pair.ts';
import { Workload } from './support/workload.ts';

const SEEDS = 8;
const HOSTS = [
  [A.host, A2, A6],
  [B.host, B2, B6],
];

function run(seed: number, interleaving: boolean) {
  const { bytes } = new SeededRandom(seed);
  const below = (limit: number) => Buffer.from(bytes(4)).readUInt32BE() % limit;
  const pick = (choices) => choices[below(choices.length)];
  const receiveWindow = pick([1500, 6000, 100_000]);
  const budget = { available: 200_000 };
  const both = {
    ...AUTHENTICATED,
    interleaving,
    receiveWindow,
    windowGrowth: { limit: 150_000, budget },
    maxProbedPacketSize: pick([1200, 9000]),
    scheduler: pick(['round-robin', 'priority', 'weighted-fair']),
    congestionControl: pick(['cubic', 'reno']),
    timers: { maxRetransmissions: 60 },
  };
  const conditions = { loss: pick([0, 0.03, 0.15]), duplication: 0.03, jitter: pick([0, 30, 300]) };
  const [ofA, ofB] = HOSTS.map((hosts) => hosts.slice(1, 1 + below(3)));
  const pair = new MultihomedPair(ofA, ofB, { both, seed, ...conditions }).connect();
  const { a, b, network, down } = pair;
  const sides = [a, b];

  const disturb = () => {
    const index = below(2);
    const { association, closed } = sides[index];
    const host = pick(HOSTS[index]);
    const action = below(8);
    if (action < 2) down.add(host);
    else if (action < 4) down.clear();
    else if (action < 5) network.conditions.maxPacketSize = pick([1200, 1420, 9000]);
    else if (!closed) association.changeAddress(pick(['add', 'delete', 'set-primary']), host);
  };
  const workloads = sides.map((side) => new Workload(pair, side, below));
  for (let step = 0; step < 200; step++) {
    pick(workloads).step();
    if (below(5) === 0) disturb();
    if (below(3) === 0) network.runFor(below(400));
  }
  for (const side of pick([[a], [b], sides])) side.association.shutdown(pair.now);
  for (let second = 0; second < 5000 && !(a.closed && b.closed); second++) {
    if (second < 10) disturb();
    else down.clear();
    for (const workload of workloads) workload.wake();
    network.runFor(1000);
  }
  return {
    seed,
    faults: [...workloads[0].faults(b), ...workloads[1].faults(a)].slice(0, 3),
    endings: sides.map(({ closed }) => (closed ? (closed.error?.message ?? 'clean') : 'stalled')),
    budget: budget.available,
  };
}

describe.each(MODES)('a random workload with $mode over several paths', ({ interleaving }) => {
  it('keeps every promise while links fail, addresses change and the MTU moves', () => {
    for (let seed = 1; seed <= SEEDS; seed++) {
      const sound = { seed, faults: [], endings: ['clean', 'clean'], budget: 200_000 };
      expect.soft(run(seed, interleaving)).toEqual(sound);
    }
  }, 60_000);
});
