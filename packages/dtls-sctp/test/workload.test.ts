import { test } from 'vitest';
import { runWorkload } from './support/workload.ts';

/** Set SEALANE_WORKLOADS for a longer search. */
const COUNT = Number(process.env.SEALANE_WORKLOADS ?? 40);

test.for(Array.from({ length: COUNT }, (_, index) => index + 1))(
  'random sends, rekeys, KeyUpdates, resets and pauses under loss end cleanly with nothing lost (seed %i)',
  (seed) => runWorkload(seed),
);
