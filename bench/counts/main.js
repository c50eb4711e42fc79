import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { chooseBuild } from '../build.js';
import { printTable } from '../print.js';
import { summarise } from '../statistics.js';
import { createCertificates } from '../trials/talk.js';
import { WORKLOADS } from './workloads.js';

const USAGE = `Usage: npm run bench:counts -- [options]
  --only NAME       one of ${Object.keys(WORKLOADS).join(', ')}; may be repeated
  --bytes           only the bytes, which takes seconds and needs no Valgrind
  --build WHICH     measure a commit, or the dist/ in another checkout's folder
  --json            print only a JSON array`;

const WINDOWS = 3;
/** V8 compiles and collects on the main thread, by rules that read no clock. */
const NODE_FLAGS = [
  '--predictable',
  '--predictable-gc-schedule',
  '--hash-seed=1',
  '--random-seed=1',
];

const script = (name) => fileURLToPath(new URL(name, import.meta.url));

function refuse(reason) {
  console.error(`${reason}\n\n${USAGE}`);
  process.exit(2);
}

function readFlags() {
  const options = {
    only: { type: 'string', multiple: true, default: Object.keys(WORKLOADS) },
    bytes: { type: 'boolean' },
    build: { type: 'string' },
    json: { type: 'boolean' },
    help: { type: 'boolean' },
  };
  try {
    const { values } = parseArgs({ options });
    if (values.build !== undefined) chooseBuild(values.build);
    return values;
  } catch (error) {
    return refuse(error.message);
  }
}

const callgrind = (folder) => [
  'valgrind',
  '--quiet',
  '--tool=callgrind',
  '--instr-atstart=no',
  // V8 goes on optimising seldom-used functions long after the warm-up, and that is no message's cost.
  '--toggle-collect=v8::internal::Compiler::CompileOptimized*',
  '--collect-atstart=yes',
  '--dump-before=uv_os_getpriority',
  `--callgrind-out-file=${folder}/callgrind`,
  `--vgdb-prefix=${folder}/vgdb`,
];

/** The first dump holds what came before the first mark. */
function readInstructions(folder) {
  return Array.from({ length: WINDOWS }, (_, index) => {
    const dump = readFileSync(join(folder, `callgrind.${index + 2}`), 'utf8');
    return { instructions: Number(/^totals: (\d+)/m.exec(dump)[1]) };
  });
}

/** Gives the server's counts in each window. The two kinds are taken apart, as each disturbs the other. */
async function count(name, counts) {
  const { stack, isOverTls } = WORKLOADS[name];
  const { ca, https } = isOverTls ? await createCertificates() : {};
  const isUnderValgrind = counts === 'instructions';
  const folder = mkdtempSync(join(tmpdir(), 'sealane-counts-'));
  const children = [];
  const start = (wrapper, file, settings) => {
    const node = [process.execPath, ...NODE_FLAGS, script(file)];
    const [program, ...args] = [...wrapper, ...node, JSON.stringify({ folder, ...settings })];
    children.push(spawn(program, args, { stdio: ['ignore', process.stderr, process.stderr] }));
    return children.at(-1);
  };
  try {
    execFileSync('mkfifo', ['up', 'down'], { cwd: folder });
    const wrapper = isUnderValgrind ? callgrind(folder) : [];
    const { pid } = start(wrapper, 'server.js', { stack, https, counts });
    start([], 'client.js', { name, ca, windows: WINDOWS, valgrindPid: isUnderValgrind && pid });
    await Promise.all(
      children.map(async (child) => {
        if ((await once(child, 'exit'))[0] !== 0) throw new Error(`"${name}" did not finish`);
      }),
    );
    if (isUnderValgrind) return readInstructions(folder);
    return JSON.parse(readFileSync(join(folder, 'bytes'), 'utf8'));
  } finally {
    for (const child of children) child.kill('SIGKILL');
    rmSync(folder, { recursive: true, force: true });
  }
}

async function measure(name, { bytes }) {
  const { perRound, window } = WORKLOADS[name];
  const each = (windows, key) => summarise(windows.map((one) => one[key] / (perRound * window)));
  const allocated = await count(name, 'bytes');
  return {
    name,
    instructions: bytes ? undefined : each(await count(name, 'instructions'), 'instructions'),
    heapBytes: each(allocated, 'heap'),
    bufferBytes: each(allocated, 'buffers'),
  };
}

function print(results) {
  const whole = (value) => Math.round(value).toLocaleString('en');
  const cell = (one) => (one ? `${whole(one.median)} (${whole(one.min)}–${whole(one.max)})` : '');
  printTable([
    ['median (min–max)', 'instructions', 'heap bytes', 'buffer bytes', 'for each'],
    ...results.map(({ name, instructions, heapBytes, bufferBytes }) => [
      name,
      ...[instructions, heapBytes, bufferBytes].map(cell),
      WORKLOADS[name].unit,
    ]),
  ]);
}

const flags = readFlags();
if (flags.help) {
  console.log(USAGE);
  process.exit(0);
}
const unknown = flags.only.find((name) => !Object.hasOwn(WORKLOADS, name));
if (unknown !== undefined) refuse(`There is no workload named ${JSON.stringify(unknown)}.`);
if (!flags.bytes && spawnSync('valgrind', ['--version']).status !== 0) {
  refuse('Counting instructions needs Valgrind: install it, or pass --bytes.');
}

const results = [];
for (const name of flags.only) results.push(await measure(name, flags));
if (flags.json) console.log(JSON.stringify(results));
else print(results);
