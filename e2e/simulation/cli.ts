import { parseArgs } from 'node:util';
import type { Counts } from './journal.ts';
import { simulate } from './simulation.ts';

const USAGE = `usage: npm run simulate -- --seed N             replays one, with a trace
       npm run simulate -- --seeds N [--from N] runs many, and counts what happened
       npm run simulate -- --list N,N,...       runs these likewise`;

const flags = readFlags();
process.exitCode = (flags.seed === undefined ? runMany(flags.seeds) : replay(flags.seed)) ? 0 : 1;

function readFlags(): { seed?: number; seeds: number[] } {
  const whole = (text: string) => {
    if (/^\d{1,9}$/.test(text)) return Number(text);
    throw new Error(`"${text}" is not a whole number of up to nine digits`);
  };
  try {
    const text = { type: 'string' } as const;
    const { values } = parseArgs({ options: { seed: text, seeds: text, from: text, list: text } });
    const { seed, seeds = '0', from = '1', list } = values;
    if (seed !== undefined) return { seed: whole(seed), seeds: [] };
    const range = Array.from({ length: whole(seeds) }, (_, index) => whole(from) + index);
    const all = [...range, ...(list?.split(',').map(whole) ?? [])];
    if (all.length === 0) throw new Error('no seed was given');
    return { seeds: all };
  } catch (error) {
    console.error(`${(error as Error).message}\n${USAGE}`);
    return process.exit(2);
  }
}

function replay(seed: number): boolean {
  const lines: string[] = [];
  const { error, digest } = simulate(seed, (line) => lines.push(line));
  console.log(
    `${lines.join('\n')}\npackets: ${digest}\n${error ? `FAILED: ${error.stack}` : 'passed'}`,
  );
  return !error;
}

function runMany(seeds: number[]): boolean {
  const totals: Counts = new Map();
  const seedsWith: Counts = new Map();
  let failures = 0;
  let lastDigest = '';
  for (const seed of seeds) {
    const { error, counts, digest } = simulate(seed);
    if (error) console.log(`FAILED seed ${seed}: ${error.message}`);
    if (error) failures++;
    lastDigest = digest;
    for (const [kind, count] of counts) {
      totals.set(kind, (totals.get(kind) ?? 0) + count);
      seedsWith.set(kind, (seedsWith.get(kind) ?? 0) + 1);
    }
  }
  const row = (...cells: unknown[]) =>
    console.log(`${`${cells[0]}`.padStart(9)}${`${cells[1]}`.padStart(7)}  ${cells[2]}`);
  row('times', 'seeds', 'what');
  for (const kind of [...totals.keys()].sort()) row(totals.get(kind), seedsWith.get(kind), kind);
  const { user, system } = process.cpuUsage();
  const cost = Math.round((user + system) / 1000 / seeds.length);
  console.log(`packets of the last seed: ${lastDigest}`);
  console.log(`${seeds.length} seeds, ${failures} failed, ${cost} ms of CPU each`);
  return failures === 0;
}
