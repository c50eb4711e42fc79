import '../support/built.ts';
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import type { GatewayOptions } from '@sealane/gateway';
import type { TestContext } from 'vitest';

const SCRIPT = fileURLToPath(new URL('gateway.js', import.meta.url));
const STARTS = 8;

/** A gateway that lets everybody in, and can be frozen, killed and started again. */
export class GatewayProcess {
  readonly #options: string;
  #child: ChildProcess | undefined;
  #isOver = false;
  port = -1;
  /** Its latest warnings and errors. */
  log = '';

  constructor(context: TestContext, options: Partial<GatewayOptions>) {
    const defaults = { auth: { anonymous: true }, webrtc: { host: '127.0.0.1' } };
    this.#options = JSON.stringify({ ...defaults, ...options });
    context.onTestFinished(() => {
      this.#isOver = true;
      return this.kill();
    });
  }

  get url() {
    return `http://127.0.0.1:${this.port}`;
  }

  /** Like a supervisor, it starts the gateway again while NATS is not fit for it. */
  async start() {
    for (let tries = 0; tries < STARTS && !this.#isOver; tries++) {
      const child = spawn(process.execPath, [SCRIPT, this.#options]);
      this.#child = child;
      child.stderr.on('data', (chunk) => {
        this.log = `${this.log}${chunk}`.slice(-20_000);
      });
      for await (const line of createInterface({ input: child.stdout })) {
        this.port = JSON.parse(line).port;
        return;
      }
    }
    throw new Error(`the gateway does not start:\n${this.log}`);
  }

  kill() {
    return this.#end('SIGKILL');
  }

  /** Lets it drain. */
  stop() {
    return this.#end('SIGINT');
  }

  pause() {
    this.#child?.kill('SIGSTOP');
  }

  resume() {
    this.#child?.kill('SIGCONT');
  }

  async #end(signal: NodeJS.Signals) {
    const child = this.#child;
    if (!child || child.exitCode !== null || child.signalCode !== null) return;
    child.kill(signal);
    await once(child, 'exit');
  }
}
