import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'sealane';
import { Exchange, RoomTalk, VISITS_PER_ROOM } from './conversations.js';

/** Long enough for any machine. A visit that takes longer to leave has lost something. */
const PATIENCE = 120_000;
const DEPARTURES = ['close', 'close', 'closed by the server', 'flush and abort', 'abort'];

/** One peer's stay, from connecting to leaving. */
export class Visit {
  #id;
  #stack;
  #plan;
  #ledger;
  #departure;
  #peer;
  #exchange;
  #talk;
  /** What SCTP has vouched for, by `flush` or by `delivered`. */
  #confirmed = 0;
  #error;

  constructor(id, stack, plan, ledger) {
    this.#id = id;
    this.#stack = stack;
    this.#plan = plan;
    this.#ledger = ledger;
    this.#departure = plan.departure ?? DEPARTURES[id % DEPARTURES.length];
  }

  /** It leaves at `end` at the latest. */
  async run(end) {
    try {
      await this.#plan.turnstile.pass(() => this.#connect());
      await this.#openChannels();
      await this.#stay(Math.min(end, performance.now() + around(this.#plan.stay)));
      const giveUp = () => this.#fail(new Error(`"${this.#departure}" took over ${PATIENCE} ms`));
      const timer = setTimeout(giveUp, PATIENCE);
      await this.#leave().finally(() => clearTimeout(timer));
      this.#ledger.count(`left by ${this.#departure}`);
    } catch (error) {
      this.#fail(error);
    }
    if (this.#error) this.#ledger.interrupted(this.#id, this.#error);
    const { sent = 0, answered = 0 } = this.#exchange ?? {};
    this.#ledger.claim(this.#id, { sent, acknowledged: Math.max(answered, this.#confirmed) });
  }

  async #connect() {
    const { url, sctpPort, security } = this.#plan;
    const options = { connectTimeout: 30_000, dtlsVersions: [this.#id % 7 < 4 ? '1.2' : '1.3'] };
    this.#peer = await (this.#stack === 'webrtc'
      ? connect(url, { ...options, headers: { connection: 'close' } })
      : connect({ host: '127.0.0.1', port: sctpPort, ...security, ...options }));
    this.#ledger.count(`${this.#stack} with DTLS ${this.#peer.security.version}`);
  }

  async #openChannels() {
    const id = this.#id;
    const onError = (error) => {
      if (error.code !== 'ERR_ABORTED') this.#fail(error);
    };
    const closer = this.#departure === 'closed by the server' ? 'server' : 'client';
    this.#exchange = new Exchange(this.#peer, id, closer, onError);
    if (id % 4 !== 0) return;
    // Three visits share a room, so rooms come and go as well.
    const room = `room-${Math.floor(id / VISITS_PER_ROOM)}`;
    this.#talk = await RoomTalk.join(this.#peer, id, room, this.#ledger, onError);
  }

  async #stay(until) {
    const { pause, rekeyInterval } = this.#plan;
    await this.#talk?.say();
    do {
      await this.#exchange.send();
      if (Math.random() < 0.3) await this.#talk?.say();
      // About as often as the server's own timer does.
      if (this.#stack === 'dtls-sctp' && Math.random() < pause / rekeyInterval) {
        await Promise.all([this.#peer.rekey(), this.#exchange.send()]);
        this.#ledger.count('rekeys asked for by clients');
      }
      await sleep(Math.min(2 * pause * Math.random(), Math.max(until - performance.now(), 0)));
    } while (performance.now() < until);
  }

  async #leave() {
    const peer = this.#peer;
    const exchange = this.#exchange;
    await this.#talk?.allHeard();
    await exchange.allAnswered();
    // These are still on their way when the departure begins.
    for (let count = 0; count < 3; count++) exchange.send();

    if (this.#departure === 'vanishing') return;
    if (this.#departure === 'abort') return peer.abort();
    if (this.#departure === 'flush and abort') {
      await peer.flush();
      peer.abort();
    } else {
      if (this.#departure === 'closed by the server') exchange.close();
      const { delivered, error } = await (this.#departure === 'close' ? peer.close() : peer.closed);
      if (!delivered) throw error ?? new Error('the close did not deliver');
    }
    this.#confirmed = exchange.sent;
  }

  #fail(error) {
    this.#error ??= error;
    this.#peer?.abort();
  }
}

/** Exponentially distributed, so that departures never fall into step. */
function around(mean) {
  return -mean * Math.log(1 - Math.random());
}
