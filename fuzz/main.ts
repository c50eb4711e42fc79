import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { Command, InvalidArgumentError, Option } from 'commander';
import { bundle } from './engine/bundle.ts';
import { compileBridge } from './engine/compile.ts';
import { BUILD, FUZZ } from './engine/paths.ts';
import type { Job, Report } from './engine/worker.ts';

/** Each target, with the code under `packages/` whose coverage guides it. */
const TARGETS: Record<string, string[]> = {
  sctp: ['sctp/src'],
  dtls: ['dtls/src'],
  'dtls-sctp': ['dtls-sctp/src'],
  stun: ['webrtc/src'],
  dcep: ['session/src'],
  envelope: ['envelope/src', 'gateway/src/rooms', 'rooms/src'],
  captures: ['inspect/src', 'checksum/src/tcp'],
};

const QUICK_MUTATIONS = 500;
/** What libFuzzer says when all is well. */
const CHATTER = /^(INFO: |Dictionary: |WARNING: Failed to find function)/;
const NODE_FLAGS = [
  '--expose-gc',
  '--enable-source-maps',
  '--max-old-space-size=512',
  // So that one collection releases buffers too.
  '--no-concurrent-array-buffer-sweeping',
  // Little outlives an input. Without these, V8 forgets the objects' shapes and compiles anew.
  '--retain-maps-for-n-gc=1000000',
  '--min-semi-space-size=16',
  // Node 20 would spend most of a short run on optimising. Later versions lack the flag.
  ...(process.versions.node.startsWith('20.') ? ['--interrupt-budget=1000000'] : []),
];

const command = new Command('npm run fuzz --')
  .description('Fuzz the parsers and state machines: see fuzz/README.md.')
  .addOption(new Option('--target <name>', 'only this one').choices(Object.keys(TARGETS)))
  .option('--seconds <n>', 'CPU time for each target', wholeNumber, 300)
  .option('--seed <n>', 'of the mutations (default: random, or 1 with --quick)', wholeNumber)
  .addOption(
    new Option('--quick', 'the seeds, the regressions and a few mutations').conflicts('seconds'),
  )
  .option('--replay <file>', 'run one input through --target')
  .parse();
const options = command.opts<{
  target?: string;
  seconds: number;
  seed?: number;
  quick?: true;
  replay?: string;
}>();

if (options.replay && !options.target) command.error('error: --replay needs --target');
try {
  compileBridge();
} catch (error) {
  command.error(`error: ${(error as Error).message}`);
}
for (const name of options.target ? [options.target] : Object.keys(TARGETS)) {
  if (!(await fuzz(name))) process.exitCode = 1;
}

/** Returns whether it found nothing. */
async function fuzz(name: string): Promise<boolean> {
  const { path, branches } = await bundle(name, TARGETS[name]);
  const job = jobFor(name);
  if (options.quick) rmSync(job.folder, { recursive: true, force: true });
  if (job.seconds && !job.replay) console.log(`${name}: ${job.seconds} s with seed ${job.seed}`);
  const status = await runWorker(path, job);
  if (job.replay) {
    console.log(`${name}: the input ${status === 0 ? 'passes' : 'fails'}`);
    return status === 0;
  }
  if (status !== 0) {
    console.log(
      `${name}: the fuzzer stopped early; if an input did it, that is in ${job.findings}`,
    );
    return false;
  }
  const report: Report = JSON.parse(readFileSync(join(job.folder, 'report.json'), 'utf8'));
  const missed = branches.filter((_, index) => !report.reached[index]);
  writeFileSync(join(job.folder, 'missed.txt'), `${[...new Set(missed)].sort().join('\n')}\n`);
  console.log(`${name}: ${describe(report, branches.length - missed.length)}`);
  return report.findings === 0;
}

async function runWorker(path: string, job: Job): Promise<number | null> {
  const worker = spawn(process.execPath, [...NODE_FLAGS, path, JSON.stringify(job)], {
    stdio: ['ignore', 'inherit', 'pipe'],
  });
  createInterface(worker.stderr).on('line', (line) => {
    if (!CHATTER.test(line)) console.error(line);
  });
  const [status] = await once(worker, 'close');
  return status;
}

function jobFor(name: string): Job {
  const { quick, seconds, seed, replay } = options;
  return {
    folder: join(BUILD, quick ? 'quick' : 'full', name),
    findings: join(BUILD, 'findings', name),
    regressions: join(FUZZ, 'regressions', name),
    seed: seed ?? (quick ? 1 : randomInt(1, 1e9)),
    ...(quick ? { mutations: QUICK_MUTATIONS } : { seconds }),
    ...(replay && { replay: resolve(process.env.INIT_CWD ?? '', replay) }),
  };
}

function describe(report: Report, reached: number): string {
  const total = report.reached.length;
  return [
    `${report.findings} findings in ${report.executions} inputs`,
    `${report.seconds.toFixed(1)} s of CPU`,
    `${reached} of ${total} branches (${Math.floor((100 * reached) / total)}%)`,
    `at most ${Math.ceil(report.longestTime)} ms and ${Math.ceil(report.mostKept / 1024)} KiB an input`,
  ].join(', ');
}

function wholeNumber(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError('Give a whole number from 1.');
  return Number(text);
}
