import { availableParallelism, cpus } from 'node:os';

const figure = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 }).format;
const withSpread = ({ median, min, max }) => `${figure(median)} (${figure(min)}–${figure(max)})`;

export function printRows(comparisons) {
  if (comparisons.length === 0) return;
  const lines = comparisons.flatMap((comparison) => {
    const { row, ratio } = comparison;
    return linesOf(comparison, `${row.target}${ratio >= row.target ? '' : ', missed'}`);
  });
  console.log(`\nNode ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}`);
  printTable([['median (min–max)', 'ours', 'peer', 'unit', 'ratio', 'target'], ...lines]);
}

export function printReports(comparisons) {
  for (const comparison of comparisons) {
    const { row, ratio } = comparison;
    const verdict = row.bound
      ? boundVerdict(ratio, row.bound)
      : metricVerdict(comparison, row.metric);
    printTable([['', ...row.sides, 'unit', 'ratio'], ...linesOf(comparison, verdict)]);
  }
}

function boundVerdict(value, bound) {
  return `at most ${bound}${value <= bound ? '' : ', missed'}`;
}

/** A metric's bound holds for both sides, in every run. */
function metricVerdict({ ours, peer }, { bound }) {
  return bound ? boundVerdict(Math.max(ours.max, peer.max), bound) : '';
}

function linesOf({ row, ours, peer, ratio, also }, verdict) {
  const cells = (sides, { unit }) => [withSpread(sides.ours), withSpread(sides.peer), unit];
  const first = [row.name, ...cells({ ours, peer }, row.metric), ratio.toFixed(2), verdict];
  const more = (line) => ['', ...cells(line, line.metric), '', metricVerdict(line, line.metric)];
  return [first, ...also.map(more)];
}

export function printTable(lines) {
  const width = (column) => Math.max(...lines.map((line) => line[column]?.length ?? 0));
  const pad = (line) => line.map((cell, column) => cell.padEnd(width(column))).join('  ');
  console.log(`\n${lines.map((line) => pad(line).trimEnd()).join('\n')}`);
}
