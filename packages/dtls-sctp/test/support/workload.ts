import { SeededRandom } from '@sealane/simulator';
import type { MessageOptions, MessageSource } from '@sealane/wire';
import { expect } from 'vitest';
import { connectPair, digest, type Pair, pattern, type Side, VERSIONS } from './pair.ts';
import { QUICK } from './quick-crypto.ts';

const STEPS = 60;

interface Sent extends MessageOptions {
  digest: string;
  mustArrive: boolean;
}

/** One side's application, which does things at random and notes what it sent. */
class Actor {
  /** A message's PPID is its place here. */
  readonly sent: Sent[] = [];
  readonly side: Side;
  readonly #network: Pair['network'];
  readonly #random: SeededRandom;
  readonly #resetting = new Set<number>();
  #accepting = true;
  #reading = true;

  constructor(side: Side, { network }: Pair, random: SeededRandom, allowHalfOpen: boolean) {
    this.side = side;
    this.#network = network;
    this.#random = random;
    side.onEvent = (event) => {
      if (event.type === 'outgoing-reset')
        for (const streamId of event.streamIds) this.#resetting.delete(streamId);
      if (event.type === 'closed') this.#accepting = false;
      if (event.type !== 'peer-shutdown') return;
      this.#accepting &&= allowHalfOpen;
      network.after(random.integer(0, 500), () => this.shutdown());
    };
  }

  act() {
    const { side } = this;
    const random = this.#random;
    const choice = random.integer(1, 20);
    side.verdictDelay = random.chance(0.3) ? random.integer(0, 2000) : 1;
    if (choice <= 2) side.rekey();
    else if (choice === 3) this.#updateKeys();
    else if (choice === 4) this.#pauseReading();
    else if (choice === 5) this.#reset();
    else this.#send();
  }

  shutdown() {
    this.#accepting = false;
    this.side.shutdown();
  }

  #updateKeys() {
    const { session } = this.side;
    if (session.security?.version === '1.3')
      session.updateKeys(this.#random.chance(0.5), this.#network.now);
  }

  #pauseReading() {
    if (!this.#reading) return;
    this.#reading = false;
    this.side.stopReading();
    this.#network.after(this.#random.integer(0, 5000), () => {
      this.#reading = true;
      this.side.resumeReading();
    });
  }

  #pickStream() {
    return this.#random.integer(0, Math.min(this.side.session.streamCount - 1, 3));
  }

  #reset() {
    const streamId = this.#pickStream();
    if (streamId === 0 || !this.#accepting || this.#resetting.has(streamId)) return;
    this.#resetting.add(streamId);
    this.side.session.resetStream(streamId, this.#network.now);
  }

  #send() {
    const random = this.#random;
    const streamId = this.#pickStream();
    if (!this.#accepting || this.#resetting.has(streamId)) return;
    const ppid = this.sent.length;
    const bytes = pattern(random.integer(0, random.chance(0.2) ? 60_000 : 1500), ppid);
    const limit = random.chance(0.5) ? { maxRetransmissions: 0 } : { lifetime: 200 };
    const reliable = random.chance(0.8);
    const options = { streamId, ppid, unordered: random.chance(0.3), ...(reliable ? {} : limit) };
    const fromSource = random.chance(0.25);
    const abandons = fromSource && random.chance(0.2);
    this.sent.push({ ...options, digest: digest(bytes), mustArrive: reliable && !abandons });
    this.side.send(fromSource ? this.#haltingSource(bytes, streamId, abandons) : bytes, options);
  }

  #haltingSource(bytes: Uint8Array, streamId: number, abandons: boolean): MessageSource {
    const random = this.#random;
    let offset = 0;
    return {
      pull: (limit) => {
        if (random.chance(0.3)) {
          this.#network.after(random.integer(0, 300), () => this.side.session.resume(streamId));
          return 'wait';
        }
        const start = offset;
        offset += random.integer(1, Math.min(limit, bytes.length + 1));
        const last = offset >= bytes.length;
        return last && abandons ? 'abandon' : { bytes: bytes.subarray(start, offset), last };
      },
    };
  }
}

function expectDelivered(sent: Sent[], { messages }: Side) {
  const arrived = new Set<number>();
  const latestOrdered = new Map<number, number>();
  for (const { streamId, ppid, unordered, bytes } of messages) {
    expect(sent[ppid]).toMatchObject({ streamId, unordered, digest: digest(bytes) });
    expect(arrived.has(ppid), `message ${ppid} came twice`).toBe(false);
    arrived.add(ppid);
    if (unordered) continue;
    expect(ppid).toBeGreaterThan(latestOrdered.get(streamId) ?? -1);
    latestOrdered.set(streamId, ppid);
  }
  expect(sent.filter(({ ppid, mustArrive }) => mustArrive && !arrived.has(ppid))).toEqual([]);
}

/** The life of an association whose settings, faults and traffic all follow from the seed. */
export function runWorkload(seed: number) {
  const random = new SeededRandom(seed);
  const pick = <Choice>(choices: readonly Choice[]) =>
    choices[random.integer(0, choices.length - 1)];
  const allowHalfOpen = random.chance(0.3);
  const pair = connectPair({
    ...QUICK,
    version: pick(VERSIONS),
    network: { seed, loss: pick([0, 0.03, 0.1]), jitter: pick([0, 30]), duplication: 0.02 },
    both: {
      allowHalfOpen,
      handshakeTimeout: 600_000,
      rekey: { bytes: pick([50_000, 1e9]) },
      sctp: {
        interleaving: random.chance(0.7),
        streams: pick([1, 2, 4, 65_535]),
        receiveWindow: pick([8000, 50_000, 2 ** 20]),
        timers: { maxRetransmissions: 50, maxRto: 3000 },
      },
    },
  });
  const actors = pair.both.map((side) => new Actor(side, pair, random, allowHalfOpen));
  for (let step = 0; step < STEPS; step++) {
    pick(actors).act();
    if (random.chance(0.6)) pair.network.runFor(random.integer(0, pick([20, 20, 500])));
  }
  if (random.chance(0.5)) pair.network.runFor(random.integer(0, 20_000));
  for (let step = 0; step < 10; step++) {
    if (step === 4 || random.chance(0.1)) pick(actors).shutdown();
    else pick(actors).act();
    pair.network.runFor(random.integer(0, 30));
  }

  pair.runUntil((side) => side.closed);
  expect(pair.both.map((side) => side.error?.message)).toEqual([undefined, undefined]);
  expectDelivered(actors[0].sent, pair.server);
  expectDelivered(actors[1].sent, pair.client);
  for (const side of pair.both) expect(side.mostConnections).toBeLessThanOrEqual(2);
}
