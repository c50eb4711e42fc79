import { openSync, readSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import FakeTimers from '@sinonjs/fake-timers';

/** Enough for a packet to be read and answered. What is left waits for the next step. */
const TURNS_PER_STEP = 3;
const TIMERS = ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval'];

/**
 * Lets two processes take turns on one virtual clock. While one runs, the other is blocked on a named
 * pipe. So what each finds in its sockets, and which of its timers are due, does not depend on speed.
 */
export class Lockstep {
  #clock = FakeTimers.install({
    now: Date.now(),
    toFake: [...TIMERS, 'Date'],
    shouldClearNativeTimers: true,
  });
  #baton = Buffer.alloc(2);
  #folder;
  #pipes;

  /** It must be made before Sealane is loaded. */
  constructor(folder) {
    this.#folder = folder;
    // The library's own `performance.now` allocates, which would be charged to Sealane.
    const began = this.#clock.now;
    performance.now = () => this.#clock.now - began;
  }

  /** Blocks until the other side has come too. */
  meet(side) {
    const isServer = side === 'server';
    const up = openSync(join(this.#folder, 'up'), isServer ? 'r' : 'w');
    const down = openSync(join(this.#folder, 'down'), isServer ? 'w' : 'r');
    this.#pipes = isServer ? { input: up, output: down } : { input: down, output: up };
  }

  /** The client moves both clocks on by up to 255 ms, and the server runs and then the client. */
  async step(milliseconds, isMark = false) {
    this.#clock.tick(milliseconds);
    await turns();
    this.#baton.set([milliseconds, isMark ? 1 : 0]);
    writeSync(this.#pipes.output, this.#baton);
    if (readSync(this.#pipes.input, this.#baton) === 0) throw new Error('the server has ended');
    await turns();
  }

  /** The server's part, which lasts until the client has gone. */
  async follow(onMark) {
    while (readSync(this.#pipes.input, this.#baton) > 0) {
      if (this.#baton[1]) onMark();
      if (this.#baton[0] > 0) this.#clock.tick(this.#baton[0]);
      await turns();
      writeSync(this.#pipes.output, this.#baton);
    }
  }
}

function turns() {
  return new Promise((resolve) => {
    const turn = (left) => (left > 0 ? setImmediate(turn, left - 1) : resolve());
    turn(TURNS_PER_STEP);
  });
}
