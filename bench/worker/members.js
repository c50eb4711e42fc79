import { setTimeout as sleep } from 'node:timers/promises';
import { quantile } from '../statistics.js';

const TEXT_SIZE = 100;
/** Members that connect at one time. */
const CONCURRENCY = 16;
const POLL_INTERVAL = 20;
const PATIENCE = 300_000;

const textOf = (speaker, number) => `${speaker} ${number} `.padEnd(TEXT_SIZE, 'lorem ipsum ');

/**
 * The members of rooms, all in one process. Each checks the text and the order of all that it hears,
 * its own messages included. Times are milliseconds.
 */
export class Members {
  #members = [];
  #joined = [];
  #roomSize = 0;
  /** For each speaker, its messages' texts and the times at which they were sent. */
  #spoken = [];
  #delays = [];
  #due = 0;
  #latestArrival = 0;

  async connect(count, connectMember) {
    let left = count;
    const connectInTurn = async () => {
      while (left-- > 0) this.#members.push(await connectMember());
    };
    await Promise.all(Array.from({ length: CONCURRENCY }, connectInTurn));
  }

  /** The first `count` join at once, in rooms of `roomSize`. It ends when each sees all of its room. */
  async join({ room, count = this.#members.length, roomSize = count }) {
    this.#joined = this.#members.slice(0, count);
    this.#roomSize = roomSize;
    await Promise.all(
      this.#joined.map((member, index) =>
        member.join(`${room}-${Math.floor(index / roomSize)}`, this.#createListener()),
      ),
    );
    await until('all see each other', () => this.#joined.every((one) => one.sees(roomSize)));
  }

  /** All but one leave at once. The last leaves when it has seen them go. */
  async leave() {
    const [witness, ...others] = this.#joined;
    await Promise.all(others.map((member) => member.leave()));
    await until('the room is empty', () => witness.sees(1));
    await witness.leave();
  }

  /** All lose their connections at once, and come back by themselves. */
  async reconnect() {
    const before = this.memberships();
    for (const member of this.#members) member.cut();
    const isBack = (member, at) =>
      member.membership() !== before[at] && member.sees(this.#roomSize);
    await until('all are back', () => this.#members.every(isBack));
  }

  /** Each changes when its member reconnects. */
  memberships() {
    return this.#members.map((member) => member.membership());
  }

  /** Resolves when the server has acknowledged the message. */
  speak(speaker) {
    this.#spoken[speaker] ??= [];
    const spoken = this.#spoken[speaker];
    const text = textOf(speaker, spoken.length);
    spoken.push({ text, departure: performance.now() });
    this.#due += this.#roomSize;
    return this.#members[speaker].send(text);
  }

  get hasHeardAll() {
    return this.#due === 0;
  }

  /** The speakers take turns at even intervals, and do not wait for answers. */
  async talk({ speakers, perSecond, duration }) {
    const before = this.memberships().join();
    const interval = 1000 / (speakers * perSecond);
    const count = Math.round(duration / interval);
    const acknowledgements = [];
    this.#delays = [];
    const began = performance.now();
    for (let number = 0; number < count; number++) {
      const early = began + number * interval - performance.now();
      if (early > 0) await sleep(early);
      acknowledgements.push(this.speak(number % speakers));
    }
    await Promise.all(acknowledgements);
    await until('all have heard everything', () => this.hasHeardAll);
    if (this.memberships().join() !== before) throw new Error('a member lost its connection');
    return {
      deliveries: this.#delays.length,
      seconds: Math.max(duration, this.#latestArrival - began) / 1000,
      p99: quantile(this.#delays, 0.99),
    };
  }

  #createListener() {
    const heard = [];
    return (text) => {
      const speaker = Number.parseInt(text, 10);
      heard[speaker] ??= 0;
      const expected = this.#spoken[speaker]?.[heard[speaker]++];
      if (text !== expected?.text) throw new Error(`"${text}" is damaged or out of order`);
      this.#latestArrival = performance.now();
      this.#delays.push(this.#latestArrival - expected.departure);
      this.#due--;
    };
  }
}

async function until(what, holds) {
  const deadline = performance.now() + PATIENCE;
  while (!holds()) {
    if (performance.now() > deadline) throw new Error(`gave up waiting until ${what}`);
    await sleep(POLL_INTERVAL);
  }
}
