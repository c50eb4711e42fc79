import { parseArgs } from 'node:util';
import { chooseBuild } from './build.js';
import { printReports, printRows } from './print.js';
import { REPORTS } from './reports.js';
import { compare, ROWS } from './rows.js';

const USAGE = `Usage: npm run bench -- [options]
  --only NAME       one row or report; may be repeated
  --reports         the reports instead of the rows
  --json            print only a JSON array
  --runs N          runs of each trial (default: 5, and fewer for the slow ones)
  --brief           one run, and a short one in the room rows: for a look, not for a figure
  --profile SIDE    write a CPU profile of our "server" or "client" into bench/profiles
  --build WHICH     measure a commit, or the dist/ in another checkout's folder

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
    brief: { type: 'boolean' },
    profile: { type: 'string' },
    build: { type: 'string' },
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

/** Trials that rows compare with each other, directly or through a third. */
function groupTrials(rows) {
  let groups = [];
  for (const { ours, peer } of rows) {
    const related = groups.filter((group) => group.has(ours) || group.has(peer));
    const merged = new Set([...related.flatMap((group) => [...group]), ours, peer]);
    groups = [...groups.filter((group) => !related.includes(group)), merged];
  }
  return groups.map((group) => [...group]);
}

/** Goes round the trials, so that a slow spell of the machine falls on both contenders. */
async function runInTurn(trials, flags) {
  const { brief, runs = brief ? 1 : undefined, json } = flags;
  const entries = trials.map((trial) => ({ trial, opened: trial.open(flags), samples: [] }));
  const runsOf = (trial) => Number(runs ?? trial.runs);
  try {
    for (let run = 1; trials.some((trial) => run <= runsOf(trial)); run++) {
      for (const { trial, opened, samples } of entries) {
        if (run > runsOf(trial)) continue;
        if (!json) console.error(`${process.uptime().toFixed(0)} s, run ${run}: ${trial.name}`);
        samples.push(await opened.run());
      }
    }
  } finally {
    await Promise.all(entries.map(({ opened }) => opened.close()));
  }
  return entries.map(({ trial, samples }) => [trial, samples]);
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
try {
  if (flags.build !== undefined) chooseBuild(flags.build);
} catch (error) {
  refuse(error.message);
}
const results = new Map();
for (const trials of groupTrials(selected)) {
  for (const [trial, samples] of await runInTurn(trials, flags)) results.set(trial, samples);
}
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
