// Rewrites the reports in api/, and the pages of the manual that follow from declarations. With
// --check it writes nothing, and fails if they differ.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { root } from '../dependencies.js';
import { reportCommandLine, reportConfiguration } from './command-line.ts';
import { reportEntries } from './entries.ts';
import { writeErrorPage } from './error-page.ts';
import { reportErrors } from './errors.ts';
import { reportMetrics } from './metrics.ts';
import { writeOptionPage } from './option-page.ts';
import { reportRoutes } from './routes.ts';

const { values } = parseArgs({ options: { check: { type: 'boolean' } } });
const folder = join(root, 'api');

const reports = new Map([
  ...reportEntries(),
  ['command-line.md', reportCommandLine()],
  ['configuration.md', reportConfiguration()],
  ['errors.md', reportErrors()],
  ['http.md', await reportRoutes()],
  ['metrics.md', await reportMetrics()],
  ['../docs/reference/errors.md', writeErrorPage()],
  ['../docs/reference/options.md', writeOptionPage()],
]);

const present = readdirSync(folder).filter((name) => name !== 'README.md');
for (const name of new Set([...reports.keys(), ...present])) {
  const path = join(folder, name);
  const text = reports.get(name);
  if (existsSync(path) && readFileSync(path, 'utf8') === text) continue;
  if (values.check) showDifference(path, text ?? '');
  else if (text === undefined) rmSync(path);
  else writeFileSync(path, text);
}

function showDifference(path: string, text: string): void {
  console.error(`${path} is not what the code offers. If that is meant, run "npm run api".`);
  spawnSync('diff', ['-uN', path, '-'], { input: text, stdio: ['pipe', process.stderr, 'ignore'] });
  process.exitCode = 1;
}
