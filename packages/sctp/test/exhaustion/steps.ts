// Counts work with V8's block coverage, which no load on the machine can change. It sees the loops
// of a function only if that is first called after this module has loaded.

import { Session } from 'node:inspector';

const session = new Session();
session.connect();
session.post('Profiler.enable');
session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });

/** The calls and blocks of our own source that have run since the last time. */
function takeSteps() {
  let steps = 0;
  session.post('Profiler.takePreciseCoverage', (_error, { result }) => {
    for (const { url, functions } of result) {
      if (!/packages\/[^/]+\/src\//.test(url)) continue;
      for (const { count } of functions.flatMap(({ ranges }) => ranges)) steps += count;
    }
  });
  return steps;
}

export function countSteps(work: () => void) {
  takeSteps();
  work();
  const steps = takeSteps();
  if (steps === 0) throw new Error('V8 counted nothing');
  return steps;
}
