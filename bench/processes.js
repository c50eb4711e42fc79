import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

const WORKER = fileURLToPath(new URL('worker/main.js', import.meta.url));
const PROFILES = fileURLToPath(new URL('profiles', import.meta.url));
const DEFAULT_RUNS = 3;
const COMMAND_TIMEOUT = 600_000;
const EXIT_TIMEOUT = 10_000;

/** One end of a trial, in a process of its own. Its commands are in worker/commands.js. */
class Worker {
  #name;
  #child;
  #exited;

  constructor(name, contender, nodeFlags) {
    const { SEALANE_NATIVE: _native, SEALANE_OFFLOAD: _offload, ...env } = process.env;
    this.#name = name;
    this.#child = fork(WORKER, [JSON.stringify(contender)], {
      execArgv: ['--expose-gc', ...nodeFlags],
      env: { ...env, ...contender.env },
      stdio: ['ignore', process.stderr, process.stderr, 'ipc'],
    });
    this.#exited = once(this.#child, 'exit');
  }

  /** One command at a time. A worker that fails prints why, and exits. */
  async call(command, argument) {
    const signal = AbortSignal.timeout(COMMAND_TIMEOUT);
    const answered = once(this.#child, 'message', { signal }).then(([answer]) => answer);
    this.#child.send({ command, argument }, () => {});
    const answer = await Promise.race([answered, this.#exited.then(() => {})]).catch(() => {});
    if (!answer) throw new Error(`${this.#name} did not finish "${command}"`);
    return answer.result;
  }

  async stop() {
    const timer = setTimeout(() => this.#child.kill('SIGKILL'), EXIT_TIMEOUT);
    if (this.#child.connected) this.#child.disconnect();
    await this.#exited;
    clearTimeout(timer);
  }
}

/**
 * A measurement in fresh processes. `measure` gets `start(side, contender)`, and returns figures
 * under the keys of metrics.js.
 */
export function trial(name, measure) {
  async function run({ profile }) {
    const workers = [];
    const start = (side, contender) => {
      const isProfiled = side === profile && contender.stack.startsWith('sealane');
      const flags = isProfiled ? profilerFlags(`${name} ${side}`) : [];
      const worker = new Worker(`the ${side} of "${name}"`, contender, flags);
      workers.push(worker);
      return worker;
    };
    try {
      return await measure(start);
    } finally {
      await Promise.all(workers.map((worker) => worker.stop()));
    }
  }
  return { name, run, runs: DEFAULT_RUNS };
}

function profilerFlags(name) {
  const file = `${name.replace(/\W+/g, '-')}.cpuprofile`;
  return ['--cpu-prof', `--cpu-prof-dir=${PROFILES}`, `--cpu-prof-name=${file}`];
}

/** Runs `work`, and gives its result, its seconds, and the CPU seconds of all workers' threads. */
export async function timed(workers, work) {
  const cpuSoFar = async () => {
    const each = await Promise.all(workers.map((worker) => worker.call('cpuSeconds')));
    return each.reduce((sum, seconds) => sum + seconds);
  };
  const cpuBefore = await cpuSoFar();
  const began = performance.now();
  const result = await work();
  const seconds = (performance.now() - began) / 1000;
  return { result, seconds, cpuSeconds: (await cpuSoFar()) - cpuBefore };
}
