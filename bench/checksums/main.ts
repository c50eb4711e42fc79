// The checksums and an AEAD tag, for speed and for errors missed. See docs/checksums.md.
//   npm run bench:checksums -- [--seed 1] [--trials 100000]
import { cpus } from 'node:os';
import { Command, InvalidArgumentError } from 'commander';
import { chooseBackend } from '../../packages/runtime/src/backend/choice.ts';
import { AEAD, ALGORITHMS, countMisses, DAMAGES } from './errors.ts';
import { measureSpeed } from './speed.ts';

const SIZES = [1500, 9000];

const { seed, trials } = new Command('bench:checksums')
  .option('--seed <number>', 'decides the packets and the damage', positiveInteger, 1)
  .option('--trials <number>', 'for each kind of damage and size', positiveInteger, 100_000)
  .parse()
  .opts();
const parts = chooseBackend(process.env);

console.log(`Node ${process.version} on ${cpus()[0]?.model}, seed ${seed}`);
console.log(parts.description);
for (const size of SIZES) {
  printTable(
    [`Time for ${size} bytes`, 'µs', 'over internet: median (min–max)'],
    measureSpeed(size, seed, parts).map(({ name, microseconds, ratio }) => [
      name,
      microseconds.toFixed(2),
      `${ratio.median.toFixed(2)} (${ratio.min.toFixed(2)}–${ratio.max.toFixed(2)})`,
    ]),
  );
}
for (const size of SIZES) {
  printTable(
    [`Missed of ${trials}, ${size} bytes`, ...ALGORITHMS, AEAD],
    DAMAGES.map((damage) => [
      damage.name,
      ...countMisses(damage, { size, trials, seed, crypto: parts.crypto }).map(String),
    ]),
  );
}
const bound = 1 - 0.05 ** (1 / trials);
console.log(`
A count of 0 shows only a rate below ${bound.toExponential(1)}, with 95% confidence. Of random damage,
16 bits would miss about ${(trials / 2 ** 16).toPrecision(2)} in these trials, and 32 bits ${(trials / 2 ** 32).toPrecision(2)}.`);

function positiveInteger(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text))
    throw new InvalidArgumentError('Give a whole number from 1 to 999999999.');
  return Number(text);
}

function printTable(head: string[], rows: string[][]): void {
  const lines = [head, head.map(() => '---'), ...rows];
  const widths = head.map((_, column) => Math.max(...lines.map((line) => line[column].length)));
  console.log();
  for (const line of lines) {
    console.log(`| ${line.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`);
  }
}
