import { Payload } from '../payload.js';
import { quantile } from '../statistics.js';

/** Sends numbered messages on links, and checks each one that arrives. Times are milliseconds. */
export class Traffic {
  #payload;
  #echo;
  #flows = [];
  #onArrival;
  #arrivals = { messages: 0, latest: undefined, longestGap: 0 };

  constructor(size, { echo = false } = {}) {
    this.#payload = new Payload(size);
    this.#echo = echo;
  }

  get links() {
    return this.#flows.map(({ link }) => link);
  }

  /** Since the last `receive`. */
  get arrived() {
    return this.#arrivals.messages;
  }

  add(link) {
    const flow = { link, sent: 0, received: 0, onArrival: undefined };
    this.#flows.push(flow);
    link.onMessage((message) => {
      this.#payload.check(message, flow.received++);
      if (this.#echo) return void link.send(message);
      const now = performance.now();
      const arrivals = this.#arrivals;
      arrivals.messages++;
      arrivals.longestGap = Math.max(arrivals.longestGap, now - (arrivals.latest ?? now));
      arrivals.latest = now;
      (flow.onArrival ?? this.#onArrival)?.(flow, now);
    });
    return flow;
  }

  clear() {
    for (const { link } of this.#flows.splice(0)) link.close();
  }

  /** One message there and back. */
  async greet(flow) {
    await new Promise((resolve) => {
      flow.onArrival = resolve;
      this.#send(flow);
    });
    flow.onArrival = undefined;
  }

  /** Sends at the link's pace, and returns how many messages it has ever sent. */
  async stream(duration) {
    const [flow] = this.#flows;
    const end = performance.now() + duration;
    while (performance.now() < end) await this.#send(flow);
    return flow.sent;
  }

  /** Waits for all that `stream` sent, and describes what has arrived since the last call. */
  async receive(total) {
    const received = () => this.#flows[0]?.received ?? 0;
    if (received() < total) await this.#until(() => received() >= total);
    if (received() > total) throw new Error(`${received()} messages arrived of ${total} sent`);
    const arrivals = this.#arrivals;
    this.#arrivals = { messages: 0, latest: undefined, longestGap: 0 };
    return arrivals;
  }

  /** Each answer releases the next message, on the next of the first `talking` links. */
  async pingPong({ duration, inFlight, talking = this.#flows.length }) {
    const end = performance.now() + duration;
    const departures = new Map(this.#flows.map((flow) => [flow, []]));
    const delays = [];
    let sent = 0;
    const ping = () => {
      const flow = this.#flows[sent++ % talking];
      departures.get(flow).push(performance.now());
      this.#send(flow);
    };

    while (sent < inFlight) ping();
    await this.#until((flow, now) => {
      delays.push(now - departures.get(flow).shift());
      if (now < end) ping();
      return delays.length === sent;
    });
    return describeDelays(delays);
  }

  /** The first link speaks to a room. A message that all the others have releases the next. */
  async broadcast({ duration, inFlight }) {
    const end = performance.now() + duration;
    const [speaker] = this.#flows;
    const underWay = new Map();
    const delays = [];
    const speak = () => {
      underWay.set(speaker.sent, { departure: performance.now(), left: this.#flows.length - 1 });
      this.#send(speaker);
    };

    while (underWay.size < inFlight) speak();
    await this.#until((flow, now) => {
      const message = underWay.get(flow.received - 1);
      delays.push(now - message.departure);
      if (--message.left > 0) return false;
      underWay.delete(flow.received - 1);
      if (now < end) speak();
      return underWay.size === 0;
    });
    return describeDelays(delays);
  }

  /** The first half of the links speak, each to one of the second half. An arrival releases the next. */
  async converse({ duration, inFlight, talking }) {
    const began = performance.now();
    const half = this.#flows.length / 2;
    const pairs = this.#flows.slice(0, talking).map((speaker) => ({ speaker, departures: [] }));
    const pairOf = new Map(pairs.map((pair, index) => [this.#flows[half + index], pair]));
    const delays = [];
    let sent = 0;
    const speak = ({ speaker, departures }) => {
      sent++;
      departures.push(performance.now());
      this.#send(speaker);
    };

    while (sent < inFlight) speak(pairs[sent % talking]);
    await this.#until((listener, now) => {
      const pair = pairOf.get(listener);
      delays.push(now - pair.departures.shift());
      if (now < began + duration) speak(pair);
      return delays.length === sent;
    });
    return { ...describeDelays(delays), seconds: (performance.now() - began) / 1000 };
  }

  #send(flow) {
    return flow.link.send(this.#payload.message(flow.sent++));
  }

  /** Shows each arrival to `isLast`, until it says yes. */
  #until(isLast) {
    return new Promise((resolve) => {
      this.#onArrival = (flow, now) => {
        if (!isLast(flow, now)) return;
        this.#onArrival = undefined;
        resolve();
      };
    });
  }
}

function describeDelays(delays) {
  return { messages: delays.length, median: quantile(delays, 0.5), p99: quantile(delays, 0.99) };
}
