import { fork } from 'node:child_process';
import { EventEmitter, once } from 'node:events';

/** The parent's end of server.js. It emits each report under its type. */
export class ServerProcess extends EventEmitter {
  #child = fork(new URL('./server.js', import.meta.url), { execArgv: ['--expose-gc'] });

  constructor() {
    super();
    this.#child.on('message', (report) => this.emit(report.type, report));
    this.#child.on('exit', (code, signal) => {
      this.emit('error', new Error(`the server exited with ${signal ?? code}`));
    });
  }

  start(options) {
    return this.#ask({ type: 'start', ...options }, 'started');
  }

  async sample() {
    return (await this.#ask({ type: 'sample' }, 'sample')).sample;
  }

  /** It leaves the process tens of MiB larger, so no sample may follow. */
  async census() {
    return new Map((await this.#ask({ type: 'census' }, 'census')).kinds);
  }

  stop() {
    this.#child.removeAllListeners('exit').kill();
  }

  async #ask(request, answerType) {
    this.#child.send(request);
    const [answer] = await once(this, answerType);
    return answer;
  }
}
