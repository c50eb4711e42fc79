import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

const WORKER = fileURLToPath(new URL('worker/main.js', import.meta.url));
const PROFILES = fileURLToPath(new URL('profiles', import.meta.url));
const WARM_UP_RUNS = 3;
const WARM_UP_TIME = 1000;
const FRESH_RUNS = 3;
const STEADY_RUNS = 5;
const COMMAND_TIMEOUT = 600_000;
const EXIT_TIMEOUT = 10_000;

/** One end of a trial, in a process of its own. Its commands are in worker/commands.js. */
class Worker {
  #name;
  #child;
  #exited;

  constructor(name, contender, profile) {
    const { SEALANE_NATIVE: _native, SEALANE_OFFLOAD: _offload, ...env } = process.env;
    this.#name = name;
    this.#child = fork(WORKER, [JSON.stringify({ ...contender, profile })], {
      execArgv: ['--expose-gc'],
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

  /** Drops what has been profiled so far, if this process is profiled. */
  restartProfile() {
    return this.call('restartProfile');
  }

  /** For a process that would not be idle while others are measured. */
  suspend() {
    this.#child.kill('SIGSTOP');
  }

  resume() {
    this.#child.kill('SIGCONT');
  }

  async stop() {
    this.resume();
    const timer = setTimeout(() => this.#child.kill('SIGKILL'), EXIT_TIMEOUT);
    if (this.#child.connected) this.#child.disconnect();
    await this.#exited;
    clearTimeout(timer);
  }
}

/** The processes of one trial, and whatever else it has to close. */
function createCrew(name, profile) {
  const members = [];
  return {
    start(side, contender) {
      const isProfiled = side === profile && contender.stack.startsWith('sealane');
      const file = isProfiled ? profileFile(`${name} ${side}`) : undefined;
      const worker = new Worker(`the ${side} of "${name}"`, contender, file);
      members.push(worker);
      return worker;
    },
    onStop: (stop) => members.push({ stop }),
    stop: () => Promise.all(members.map((member) => member.stop())),
  };
}

/**
 * A measurement whose every run has fresh processes. `measure` gets `start(side, contender)` and
 * the command's flags, and returns figures under the keys of metrics.js.
 */
export function trial(name, measure) {
  async function run(flags) {
    const crew = createCrew(name, flags.profile);
    try {
      return await measure(crew.start, flags);
    } finally {
      await crew.stop();
    }
  }
  const open = (flags) => ({ run: () => run(flags), close() {} });
  return { name, open, runs: FRESH_RUNS };
}

/**
 * A measurement of the steady state. `prepare` starts and warms its processes once, and returns the
 * function that makes one run in them. Between runs they are idle.
 */
export function steadyTrial(name, prepare) {
  function open({ profile }) {
    const crew = createCrew(name, profile);
    let measure;
    return {
      async run() {
        measure ??= await prepare(crew.start, crew.onStop);
        return measure();
      },
      close: crew.stop,
    };
  }
  return { name, open, runs: STEADY_RUNS };
}

/**
 * Both cores are busy, so V8 takes seconds to compile the packet path, and compiles it again when it
 * first sees a run end. Gives the last run's result.
 */
export async function warmUp(runFor) {
  let result;
  for (let run = 0; run < WARM_UP_RUNS; run++) result = await runFor(WARM_UP_TIME);
  return result;
}

function profileFile(name) {
  return `${PROFILES}/${name.replace(/\W+/g, '-')}.cpuprofile`;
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
