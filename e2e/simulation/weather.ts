// The network's faults.
import type { Datagram } from '@sealane/simulator';
import { SAFE_PACKET_SIZE } from './configuration.ts';
import type { Dice } from './dice.ts';
import { addressOf, PORT } from './stacks.ts';
import type { World } from './world.ts';

/**
 * No storm may cost a connection. The tightest timer is ICE's consent, which lasts 30 s and is
 * checked up to 6 s before a storm and 6 s after it.
 */
export const LONGEST_STORM = 15_000;
/** ICE's seventh and last check leaves after 9.5 s. */
export const LONGEST_STORM_BEFORE_ICE = 9000;

/** A packet on its way. A fault may change it, or return true to drop it. */
interface Passage {
  bytes: Uint8Array;
  readonly delays: number[];
}

type Fault = (passage: Passage) => boolean | undefined;

const FAULTS: Record<string, (dice: Dice, strike: () => true) => Fault> = {
  loss(dice, strike) {
    const rate = dice.pick([0.02, 0.1, 0.2, 0.4]);
    return () => dice.chance(rate) && strike();
  },
  burst(dice, strike) {
    let left = 0;
    return () => {
      if (left <= 0 && dice.chance(0.02)) left = dice.integer(2, 30);
      return left-- > 0 && strike();
    };
  },
  blackout: (_, strike) => strike,
  'small MTU'(dice, strike) {
    const limit = dice.pick([548, SAFE_PACKET_SIZE, SAFE_PACKET_SIZE]);
    return ({ bytes }) => bytes.length > limit && strike();
  },
  reordering(dice, strike) {
    const [rate, most] = [dice.pick([0.05, 0.5]), dice.pick([3, 50, 1500])];
    return ({ delays }) => {
      if (dice.chance(rate) && strike()) delays[0] += most * dice.fraction();
    };
  },
  delay(dice, strike) {
    const extra = dice.pick([50, 300, 1500]);
    return ({ delays }) => {
      if (strike()) delays[0] += extra;
    };
  },
  duplication(dice, strike) {
    const [rate, most] = [dice.pick([0.03, 0.3]), dice.pick([0, 100, 10_000])];
    return ({ delays }) => {
      if (dice.chance(rate) && strike()) delays.push(delays[0] + most * dice.fraction());
    };
  },
  corruption(dice, strike) {
    const rate = dice.pick([0.02, 0.1]);
    return (passage) => {
      if (!dice.chance(rate) || !strike()) return;
      const place = dice.integer(0, passage.bytes.length - 1);
      passage.bytes = passage.bytes.slice(0, dice.chance(0.2) ? place + 1 : undefined);
      passage.bytes[place] ^= dice.integer(1, 255);
    };
  },
};

/** Carries every packet of the network, through whatever faults are in force. */
export class Weather {
  readonly #world: World;
  readonly #dice: Dice;
  readonly #faults = new Map<Fault, 'client' | 'server' | 'both'>();
  #cutPrefix: string | undefined;
  /** The port that a NAT shows for the client. */
  #clientPort = PORT;
  #struckBy: string[] = [];

  constructor(world: World, dice: Dice) {
    this.#world = world;
    this.#dice = dice;
  }

  /** Up to six faults, each for a part of the time and on one direction or both. */
  storm(duration: number): void {
    const dice = this.#dice;
    for (let count = dice.integer(1, 6); count > 0; count--) {
      const name = dice.pick([...Object.keys(FAULTS), 'loss', 'loss', 'reordering']);
      const isThroughout = name !== 'blackout' && dice.chance(0.7);
      const start = isThroughout ? 0 : dice.integer(0, duration);
      const length = isThroughout ? duration : dice.integer(0, duration - start);
      const from = dice.pick(['client', 'server', 'both', 'both']);
      this.#world.network.after(start, () => this.#begin(name, name, from, length));
    }
  }

  /** A blackout that a connection need not survive. */
  outage(length: number): void {
    this.#world.model.excuse('outage');
    this.#begin('blackout', 'outage', this.#dice.pick(['client', 'server', 'both']), length);
  }

  /** Cuts one of a multihomed pair's networks, until another is cut. */
  cut(network: number | undefined): void {
    this.#cutPrefix = network === undefined ? undefined : `10.0.${network}.`;
  }

  rebind(): void {
    this.#clientPort++;
  }

  /** Returns what became of it, in words. */
  carry({ bytes, from, to }: Datagram): string[] {
    const { configuration, network } = this.#world;
    const sender = from.host.endsWith('.1') ? 'client' : 'server';
    const passage = { bytes, delays: [configuration.delay] };
    this.#struckBy = [];
    if (this.#isBlocked(bytes, from.host, to)) return [...this.#struckBy, 'lost'];
    for (const [fault, side] of this.#faults) {
      if ((side === 'both' || side === sender) && fault(passage))
        return [...this.#struckBy, 'lost'];
    }
    if (passage.bytes !== bytes && configuration.mode === 'webrtc' && isPlainDtls(bytes)) {
      this.#world.model.excuse('damaged handshake');
    }
    const source = sender === 'client' ? { ...from, port: this.#clientPort } : from;
    for (const delay of passage.delays) {
      network.inject(passage.bytes, source, { ...to, port: PORT }, delay);
    }
    return this.#struckBy;
  }

  #isBlocked(bytes: Uint8Array, fromHost: string, to: Datagram['to']): boolean {
    const cut = this.#cutPrefix;
    if (bytes.length > this.#world.configuration.pathMtu) return this.#strike('small MTU');
    if (cut && (fromHost.startsWith(cut) || to.host.startsWith(cut)))
      return this.#strike('cut path');
    const isStale = to.host === addressOf('client').host && to.port !== this.#clientPort;
    return isStale && this.#strike('old NAT binding');
  }

  #begin(kind: string, name: string, from: 'client' | 'server' | 'both', length: number): void {
    const { journal, network } = this.#world;
    const fault = FAULTS[kind](this.#dice.fork(), () => this.#strike(name));
    journal.tell('network', `${name} begins, from ${from}, for ${length} ms`);
    this.#faults.set(fault, from);
    network.after(length, () => this.#faults.delete(fault));
  }

  #strike(name: string): true {
    this.#world.journal.count(`fault: ${name}`);
    this.#struckBy.push(name);
    return true;
  }
}

/** RFC 7983 and RFC 9147 §4: it begins with a ChangeCipherSpec, an alert or a handshake record. */
function isPlainDtls(datagram: Uint8Array): boolean {
  return datagram[0] >= 20 && datagram[0] <= 22;
}
