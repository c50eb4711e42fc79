import { parseArgs } from 'node:util';
import { printReports, printRows } from './print.js';
import { REPORTS } from './reports.js';
import { compare, ROWS } from './rows.js';

const USAGE = `Usage: npm run bench -- [options]
  --only NAME       one row or report; may be repeated
  --reports         the reports instead of the rows
  --json            print only a JSON array
  --runs N          runs of each trial (default: 3, and 2 for the slow ones)
  --profile SIDE    run our "server" or "client" under --cpu-prof, into bench/profiles

Rows:    ${ROWS.map(({ name }) => name).join(' ')}
Reports: ${REPORTS.map(({ name }) => name).join(' ')}`;

function refuse(reason) {
  console.error(`${reason}\n\n${USAGE}`);
  process.exit(2);
}

function readFlags() {
  const options = {
    only: { type: 'string', multiple: true },
    reports: { type: 'boolean' },
    json: { type: 'boolean' },
    runs: { type: 'string' },
    profile: { type: 'string' },
    help: { type: 'boolean' },
  };
  try {
    return parseArgs({ options }).values;
  } catch (error) {
    return refuse(error.message);
  }
}

function select({ only, reports }) {
  if (!only) return reports ? REPORTS : ROWS;
  return only.map(
    (wanted) =>
      [...ROWS, ...REPORTS].find(({ name }) => name === wanted) ??
      refuse(`There is no row or report named ${JSON.stringify(wanted)}.`),
  );
}

/** Goes round all the trials, so that a slow spell of the machine falls on both contenders. */
async function runInTurn(trials, { runs, profile, json }) {
  const results = new Map(trials.map((trial) => [trial, []]));
  const runsOf = (trial) => Number(runs ?? trial.runs);
  for (let run = 1; trials.some((trial) => run <= runsOf(trial)); run++) {
    for (const [trial, samples] of results) {
      if (run > runsOf(trial)) continue;
      if (!json) console.error(`${process.uptime().toFixed(0)} s, run ${run}: ${trial.name}`);
      samples.push(await trial.run({ profile }));
    }
  }
  return results;
}

const flags = readFlags();
if (flags.help) {
  console.log(USAGE);
  process.exit(0);
}
if (!/^[1-9]\d*$/.test(flags.runs ?? '1')) refuse('--runs takes a whole number from 1.');
if (![undefined, 'server', 'client'].includes(flags.profile)) {
  refuse('--profile takes "server" or "client".');
}

const selected = select(flags);
const trials = selected.flatMap(({ ours, peer }) => [ours, peer]);
const results = await runInTurn(trials, flags);
const comparisons = selected.map((row) => compare(row, results));

if (flags.json) {
  const brief = ({ row, ours, peer, ratio }) => ({
    name: row.name,
    ours: ours.median,
    peer: peer.median,
    ratio,
  });
  console.log(JSON.stringify(comparisons.map(brief)));
} else {
  printRows(comparisons.filter(({ row }) => ROWS.includes(row)));
  printReports(comparisons.filter(({ row }) => REPORTS.includes(row)));
}
