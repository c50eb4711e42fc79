import { availableParallelism, cpus } from 'node:os';

const figure = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 }).format;
const withSpread = ({ median, min, max }) => `${figure(median)} (${figure(min)}–${figure(max)})`;

export function printRows(comparisons) {
  if (comparisons.length === 0) return;
  const lines = comparisons.flatMap((comparison) => {
    const { row, ratio, ours } = comparison;
    const isMet = ratio >= row.target || ours.median >= row.enough;
    const verdict = `${row.target}${isMet ? '' : ', missed'}`;
    return linesOf(comparison, verdict);
  });
  console.log(`\nNode ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}`);
  printTable([['median (min–max)', 'ours', 'peer', 'unit', 'ratio', 'target'], ...lines]);
}

export function printReports(comparisons) {
  for (const comparison of comparisons) {
    printTable([['', ...comparison.row.sides, 'unit', 'ratio'], ...linesOf(comparison, '')]);
  }
}

function linesOf({ row, ours, peer, ratio, also }, verdict) {
  const cells = (sides, { unit }) => [withSpread(sides.ours), withSpread(sides.peer), unit];
  const first = [row.name, ...cells({ ours, peer }, row.metric), ratio.toFixed(2), verdict];
  return also ? [first, ['', ...cells(also, row.also)]] : [first];
}

function printTable(lines) {
  const width = (column) => Math.max(...lines.map((line) => line[column]?.length ?? 0));
  const pad = (line) => line.map((cell, column) => cell.padEnd(width(column))).join('  ');
  console.log(`\n${lines.map((line) => pad(line).trimEnd()).join('\n')}`);
}
