// Gives the server its work, and leads the clock.
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Lockstep } from './lockstep.js';

/** Virtual milliseconds. */
const PATIENCE = 60_000;

const { folder, name, ca, windows, valgrindPid } = JSON.parse(process.argv[2]);
const lockstep = new Lockstep(folder);
const { period, warmUp, window, prepare } = (await import('./workloads.js')).WORKLOADS[name];
lockstep.meet('client');

async function stepThrough(promise, milliseconds) {
  let isSettled = false;
  const settled = promise.finally(() => {
    isSettled = true;
  });
  while (!isSettled) await lockstep.step(milliseconds);
  return settled;
}

const work = await stepThrough(prepare(readFileSync(join(folder, 'address'), 'utf8'), ca), 1);

async function run(rounds) {
  for (let round = 0; round < rounds; round++) {
    work.begin();
    let time = 0;
    for (; !work.isDone(); time++) {
      if (time > PATIENCE) throw new Error('the messages did not arrive');
      await lockstep.step(1);
    }
    if (time < period) await lockstep.step(period - time);
  }
}

await run(warmUp);
if (valgrindPid) {
  // Until now Callgrind has counted nothing, which is several times faster.
  const flags = [`--pid=${valgrindPid}`, `--vgdb-prefix=${folder}/vgdb`, '--max-invoke-ms=0'];
  await stepThrough(promisify(execFile)('vgdb', [...flags, 'instrumentation', 'on']), 0);
}
await lockstep.step(0, true);
for (let count = 0; count < windows; count++) {
  await run(window);
  await lockstep.step(0, true);
}
process.exit();
