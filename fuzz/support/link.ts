import { ok } from 'node:assert';
import type { Host } from '@sealane/simulator';
import { createRoute, type Route } from '@sealane/wire';
import type { Choices } from './script.ts';

export type Side = 0 | 1;

export const SIDES = [0, 1] as const;
export const PORT = 5000;
/** For each side, the addresses at which it can be reached. It begins at the first. */
export const ADDRESSES = [
  ['10.0.0.1', '10.0.1.1', 'fd00::1', '10.0.2.1'],
  ['10.0.0.2', '10.0.1.2', 'fd00::2', '10.0.2.2'],
];

const DELAYS = [10, 0, 1, 200, 450, 1000, 11_000, 61_000, 300_000, 3_700_000];
const MAX_WAITING_PACKETS = 256;
const MAX_REMEMBERED_PACKETS = 32;
/** These two keep a long script, or a long wait, quick. */
const MAX_DELIVERIES = 1500;
const MAX_TIMEOUTS = 300;
/** More polls or timeouts than this at one instant mean that a machine spins. */
const MAX_SPINS = 500;

interface Packet {
  readonly bytes: Uint8Array;
  /** As its receiver sees it. */
  readonly route: Route;
}

export function otherSide(side: Side): Side {
  return side === 0 ? 1 : 0;
}

/** As `side` sees it. */
export function routeOf(side: Side, local = 0, remote = local, port = PORT): Route {
  return createRoute(ADDRESSES[side][local], ADDRESSES[otherSide(side)][remote], port);
}

/** Two hosts whose packets wait until the script says what becomes of them. */
export class Link {
  now = 0;
  /** By receiver. */
  readonly waiting: readonly Packet[][] = [[], []];
  readonly sent: readonly Packet[][] = [[], []];
  /** Sees what the hosts send. */
  onPacket: ((from: Side, bytes: Uint8Array) => void) | undefined;
  /** Mends the checksum, or the like, of a packet that the script has made or changed. */
  repair: (to: Side, bytes: Uint8Array) => Uint8Array = (_, bytes) => bytes;
  readonly #hosts: readonly Host[];
  #deliveriesLeft: number;
  #timeouts = 0;

  constructor(hosts: readonly Host[], maxDeliveries = MAX_DELIVERIES) {
    this.#hosts = hosts;
    this.#deliveriesLeft = maxDeliveries;
  }

  poll(): void {
    for (const side of SIDES) {
      let spins = 0;
      const send = (bytes: Uint8Array, route?: Route): void => this.#take(side, bytes, route);
      while (this.#hosts[side].poll(this.now, send)) ok(++spins < MAX_SPINS, 'polling never ends');
    }
  }

  deliver(to: Side, bytes: Uint8Array, route = routeOf(to)): void {
    if (--this.#deliveriesLeft < 0) return;
    const lent = new Uint8Array(bytes);
    this.#hosts[to].handlePacket(lent, this.now, route);
    this.poll();
    // A machine that kept the lent bytes now reads rubbish.
    lent.fill(0xdd);
  }

  /** Delivers what waits, a side at a time, until nothing does. */
  flow(turns = 40): void {
    this.poll();
    for (let turn = 0; turn < turns && this.waiting.some(({ length }) => length > 0); turn++) {
      const to = turn % 2 === 0 ? 1 : 0;
      this.now++;
      for (const { bytes, route } of this.waiting[to].splice(0)) this.deliver(to, bytes, route);
    }
  }

  wait(delay: number, afterTimeout?: () => void): void {
    const end = this.now + delay;
    for (let spins = 0; ; this.#timeouts++) {
      const deadlines = this.#hosts.map((host) => host.nextDeadline());
      const deadline = Math.min(...deadlines);
      ok(!Number.isNaN(deadline), 'a deadline is not a number');
      if (deadline > end) break;
      spins = deadline > this.now ? 0 : spins + 1;
      ok(spins < MAX_SPINS, 'a deadline stays in the past');
      if (spins === 0 && this.#timeouts > MAX_TIMEOUTS) return;
      this.now = Math.max(this.now, deadline);
      this.#hosts[deadlines.indexOf(deadline)].handleTimeout(this.now);
      this.poll();
      afterTimeout?.();
    }
    this.now = Math.max(this.now, end);
  }

  #take(from: Side, bytes: Uint8Array, route = routeOf(from)): void {
    this.onPacket?.(from, bytes);
    const to = otherSide(from);
    if (!ADDRESSES[to].includes(route.remoteHost)) return;
    const packet = { bytes, route: createRoute(route.remoteHost, route.localHost, PORT) };
    if (this.waiting[to].length < MAX_WAITING_PACKETS) this.waiting[to].push(packet);
    if (this.sent[to].length < MAX_REMEMBERED_PACKETS) this.sent[to].push(packet);
  }
}

interface Linked {
  readonly link: Link;
}

function takeWaiting(link: Link, to: Side, choices: Choices): Packet | undefined {
  return link.waiting[to].splice(choices.below(link.waiting[to].length || 1), 1)[0];
}

export function anyRoute(to: Side, choices: Choices): Route {
  const byte = choices.byte();
  return routeOf(to, byte % 4, (byte >> 2) % 4, byte < 192 ? PORT : PORT + (byte % 16));
}

/** What a network can do, and whoever is on it. */
export const LINK_ACTIONS = {
  flow: ({ link }: Linked, choices: Choices): void => link.flow(choices.below(16) || undefined),
  wait: ({ link }: Linked, choices: Choices): void => link.wait(choices.pick(DELAYS)),
  run({ link }: Linked, choices: Choices): void {
    link.flow();
    link.wait(choices.pick(DELAYS), () => link.flow());
  },
  deliver({ link }: Linked, choices: Choices): void {
    const to = choices.pick(SIDES);
    const packet = takeWaiting(link, to, choices);
    if (packet) link.deliver(to, packet.bytes, packet.route);
  },
  drop({ link }: Linked, choices: Choices): void {
    link.waiting[choices.pick(SIDES)].splice(choices.below(8), choices.pick([1, 2, Infinity]));
  },
  /** To either side, so also back to its sender. */
  replay({ link }: Linked, choices: Choices): void {
    const to = choices.pick(SIDES);
    const packet = choices.pick(link.sent[choices.below(4) < 3 ? to : otherSide(to)]);
    if (packet) link.deliver(to, link.repair(to, packet.bytes.slice()), anyRoute(to, choices));
  },
  alter({ link }: Linked, choices: Choices): void {
    const to = choices.pick(SIDES);
    const packet = takeWaiting(link, to, choices);
    if (packet) link.deliver(to, link.repair(to, altered(packet.bytes, choices)), packet.route);
  },
  inject({ link }: Linked, choices: Choices): void {
    const [to, isRaw] = [choices.pick(SIDES), choices.below(8) === 7];
    const [route, bytes] = [anyRoute(to, choices), choices.rest()];
    link.deliver(to, isRaw ? bytes : link.repair(to, bytes), route);
  },
};

/** A copy with some bytes flipped, or with another ending. */
export function altered(bytes: Uint8Array, choices: Choices): Uint8Array {
  const [isCut, at] = [choices.below(4) === 3, choices.uint16() % (bytes.length || 1)];
  const change = choices.rest();
  if (isCut) return new Uint8Array(Buffer.concat([bytes.subarray(0, at), change]));
  return bytes.map((byte, index) => byte ^ (change[index - at] ?? 0));
}
