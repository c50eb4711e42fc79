// The process in which one target runs.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { SeededRandom } from '@sealane/simulator';
import { comparisons } from './comparisons.ts';
import { Findings } from './findings.ts';
import { cpuTime, liveMemory, Meter } from './meter.ts';
import { BRIDGE } from './paths.ts';
import type { Target } from './target.ts';

export interface Job {
  /** For the corpus and the report. */
  readonly folder: string;
  readonly findings: string;
  readonly regressions: string;
  /** Of CPU time. The run ends at this or at `mutations`, once every stored input has run. */
  readonly seconds?: number;
  readonly mutations?: number;
  readonly seed: number;
  /** Runs this file, and nothing else. */
  readonly replay?: string;
}

export interface Report {
  readonly seconds: number;
  readonly executions: number;
  readonly findings: number;
  readonly longestTime: number;
  readonly mostKept: number;
  /** For each counter, whether it was ever reached. */
  readonly reached: readonly number[];
}

interface Bridge {
  start(parameters: string[], counters: Uint8Array): void;
  next(suggestion?: Buffer): Buffer;
  stop(): never;
}

const MAX_INPUT_LENGTH = 32_768;
/** On the wall clock, so it allows for a loaded machine. */
const HANG_SECONDS = 60;
/** Over a whole run. Compiled code accounts for some of it. */
const MAX_LEAK = 48 * 1024 * 1024;
/** In milliseconds of CPU: how often an input is weighed for no reason but chance. */
const WEIGHING_INTERVAL = 2000;
/** The share of mutations that come from comparisons, while those have any to suggest. */
const SUGGESTED_SHARE = 0.25;

export async function work(target: Target, counters: Uint8Array, job: Job): Promise<void> {
  const meter = new Meter(target);
  if (job.replay) {
    await meter.run(readFileSync(job.replay));
    return meter.weigh(readFileSync(job.replay));
  }

  // What ran as the modules loaded.
  const reached = counters.slice();
  const { bridge, stored } = startFuzzer(target, counters, job);
  const findings = new Findings(job.findings);
  const random = new SeededRandom(job.seed);
  // They wait for the end, because a forced collection makes V8 throw its optimised code away.
  const toWeigh: Buffer[] = [];

  const memoryAtStart = liveMemory();
  const start = cpuTime();
  const end = start + 1000 * (job.seconds ?? Infinity);
  let weighAt = start;
  let executions = 0;
  let input: Buffer = Buffer.alloc(0);
  process.on('unhandledRejection', (error) => findings.add(error, input));

  for (
    let now = start;
    executions <= stored || (executions < stored + (job.mutations ?? Infinity) && now < end);
    now = cpuTime()
  ) {
    const isSuggested = executions > stored && random.chance(SUGGESTED_SHARE);
    input = bridge.next(isSuggested ? comparisons.suggest(random) : undefined);
    comparisons.begin(input);
    executions++;
    try {
      const isRecord = await meter.run(input);
      for (let index = 0; index < counters.length; index++) reached[index] |= counters[index];
      if (!isRecord && now < weighAt) continue;
      weighAt = now + WEIGHING_INTERVAL;
      toWeigh.push(input);
    } catch (error) {
      findings.add(error, input);
      // Without coverage it stays out of the corpus, where it would fail again and again.
      counters.fill(0);
    }
  }

  comparisons.end();
  for (const heavy of toWeigh.splice(0)) {
    await meter.weigh(heavy).catch((error) => findings.add(error, heavy));
  }
  const leak = liveMemory() - memoryAtStart;
  if (leak > MAX_LEAK) findings.add(new Error(`the run leaked ${leak} bytes`), input);
  const report: Report = {
    seconds: (cpuTime() - start) / 1000,
    executions,
    findings: findings.count,
    longestTime: meter.longestTime,
    mostKept: meter.mostKept,
    reached: Array.from(reached, Math.sign),
  };
  writeFileSync(join(job.folder, 'report.json'), JSON.stringify(report));
  bridge.stop();
}

/** `stored` is how many inputs libFuzzer hands over before it begins to mutate. */
function startFuzzer(
  target: Target,
  counters: Uint8Array,
  job: Job,
): { bridge: Bridge; stored: number } {
  const [corpus, seeds, words] = ['corpus', 'seeds', 'words'].map((name) => join(job.folder, name));
  for (const folder of [corpus, seeds, job.findings]) mkdirSync(folder, { recursive: true });
  for (const [index, seed] of target.seeds().entries()) {
    writeFileSync(join(seeds, String(index)), seed);
  }
  const entries = (target.words ?? []).map((word) => Buffer.from(word).toString('hex'));
  writeFileSync(words, entries.map((hex) => `"${hex.replace(/../g, '\\x$&')}"\n`).join(''));

  const folders = [corpus, seeds, job.regressions].filter((folder) => existsSync(folder));
  const flags = {
    seed: job.seed,
    max_len: MAX_INPUT_LENGTH,
    artifact_prefix: `${job.findings}/`,
    timeout: HANG_SECONDS,
    report_slow_units: HANG_SECONDS,
    rss_limit_mb: 1024,
    use_cmp: 0,
    reload: 0,
    // It favours quick inputs, which a run that has to repeat cannot.
    entropic_scale_per_exec_time: job.seconds ? 1 : 0,
    verbosity: 0,
    ...(entries.length > 0 && { dict: words }),
  };
  const bridge: Bridge = createRequire(import.meta.url)(BRIDGE);
  const parameters = Object.entries(flags).map(([name, value]) => `-${name}=${value}`);
  bridge.start(['libFuzzer', ...parameters, ...folders], counters);
  return { bridge, stored: 1 + folders.flatMap((folder) => readdirSync(folder)).length };
}
