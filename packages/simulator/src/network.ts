import { type Address, createRoute, type Route } from '@sealane/wire';
import { Agenda } from './agenda.ts';
import { Bottleneck } from './bottleneck.ts';
import type { Host } from './host.ts';
import { SeededRandom } from './random.ts';

/** What happens to every packet. Times are milliseconds; rates are from 0 to 1. */
export interface Conditions {
  /** One way. */
  delay: number;
  /** A further delay of up to this much, which reorders packets. */
  jitter: number;
  loss: number;
  duplication: number;
  /** Larger packets vanish. */
  maxPacketSize: number;
  /** Bytes a millisecond on the link into each IP address, which all its ports share. */
  rate: number;
  /** How many bytes may wait for that link. */
  queue: number;
}

export interface Datagram {
  /** A filter may change these. */
  bytes: Uint8Array;
  from: Address;
  to: Address;
  /** Counts every packet sent on the network, from 0. */
  readonly index: number;
}

interface Attachment {
  readonly host: Host;
  readonly address: Address;
  readonly peer: Address | undefined;
}

/** More steps than this at one instant mean that a machine is spinning. */
const MAX_STEPS_AT_ONE_TIME = 1_000_000;

/**
 * A network and its clock. Time jumps from one event to the next, and a seed repeats a run.
 *
 * @example
 * const network = new Network({ seed: 1, loss: 0.1 });
 * network.attach(CLIENT, machineHost(client, onEvent), SERVER);
 * network.attach(SERVER, new EndpointHost(endpoint, onEvent));
 * network.runUntil(() => received.length === 100);
 */
export class Network {
  now = 0;
  readonly random: SeededRandom;
  readonly conditions: Conditions;
  /** Sees each packet as it leaves. Returning false drops it. */
  filter: ((datagram: Datagram) => boolean) | undefined;
  packetCount = 0;
  readonly #attachments = new Map<string, Attachment>();
  readonly #bottlenecks = new Map<string, Bottleneck>();
  readonly #agenda = new Agenda();
  #stepsAtThisTime = 0;

  constructor({ seed = 1, ...conditions }: Partial<Conditions> & { seed?: number } = {}) {
    this.random = new SeededRandom(seed);
    this.conditions = {
      delay: 10,
      jitter: 0,
      loss: 0,
      duplication: 0,
      maxPacketSize: 65_535,
      rate: Number.POSITIVE_INFINITY,
      queue: Number.POSITIVE_INFINITY,
      ...conditions,
    };
  }

  /**
   * Replaces whatever was at the address. `peer` gets the packets that name no route. A host that
   * is attached at several addresses sends from the one that each packet's route names.
   */
  attach(address: Address, host: Host, peer?: Address): void {
    this.#attachments.set(keyOf(address), { host, address, peer });
  }

  detach(address: Address): void {
    this.#attachments.delete(keyOf(address));
  }

  after(delay: number, action: () => void): void {
    this.#agenda.add(this.now + delay, action);
  }

  /** Delivers a packet that no host sent, past the filter and the conditions. */
  inject(bytes: Uint8Array, from: Address, to: Address, delay = 0): void {
    this.after(delay, () => {
      const host = this.#attachments.get(keyOf(to))?.host;
      const lent = new Uint8Array(bytes);
      host?.handlePacket(lent, this.now, routeBetween(to, from));
      this.#poll();
      // A machine that kept the lent bytes now reads rubbish.
      lent.fill(0xdd);
    });
  }

  runFor(duration: number): void {
    const end = this.now + duration;
    this.#poll();
    while (this.#step(end));
    this.now = end;
  }

  /** Throws if the condition does not hold within `limit` milliseconds. */
  runUntil(condition: () => boolean, limit = 600_000): void {
    const end = this.now + limit;
    this.#poll();
    while (!condition()) {
      if (!this.#step(end)) throw new Error(`not within ${limit} ms of virtual time: ${condition}`);
    }
  }

  #step(end: number): boolean {
    let time = this.#agenda.nextTime;
    let due: Host | undefined;
    for (const { host } of this.#attachments.values()) {
      const deadline = host.nextDeadline();
      if (deadline < time) [time, due] = [deadline, host];
    }
    if (time > end) return false;

    this.#stepsAtThisTime = time > this.now ? 0 : this.#stepsAtThisTime + 1;
    if (this.#stepsAtThisTime > MAX_STEPS_AT_ONE_TIME) throw new Error('time does not advance');
    this.now = Math.max(this.now, time);
    if (due) due.handleTimeout(this.now);
    else this.#agenda.runNext();
    this.#poll();
    return true;
  }

  #poll(): void {
    for (let active = true; active; ) {
      active = false;
      for (const attachment of this.#attachments.values()) {
        if (
          attachment.host.poll(this.now, (bytes, route) => this.#send(attachment, bytes, route))
        ) {
          active = true;
        }
      }
    }
  }

  #send(sender: Attachment, bytes: Uint8Array, route: Route | undefined): void {
    const to = route ? { host: route.remoteHost, port: route.remotePort } : sender.peer;
    if (!to) throw new Error('a packet has no route, and its host has no peer');
    const named =
      route && this.#attachments.get(keyOf({ ...sender.address, host: route.localHost }));
    const from = named?.host === sender.host ? named.address : sender.address;
    const datagram: Datagram = { bytes, from, to, index: this.packetCount++ };
    if (this.filter?.(datagram) === false) return;

    const { delay, jitter, loss, duplication, maxPacketSize } = this.conditions;
    if (datagram.bytes.length > maxPacketSize || this.random.chance(loss)) return;
    const queueing = this.#crossBottleneck(datagram);
    if (queueing === undefined) return;
    for (let copies = this.random.chance(duplication) ? 2 : 1; copies > 0; copies--) {
      const travelTime = queueing + delay + jitter * this.random.fraction();
      this.inject(datagram.bytes, datagram.from, datagram.to, travelTime);
    }
  }

  #crossBottleneck({ bytes, to }: Datagram): number | undefined {
    const { rate, queue } = this.conditions;
    const bottleneck = this.#bottlenecks.get(to.host) ?? new Bottleneck();
    this.#bottlenecks.set(to.host, bottleneck);
    return bottleneck.admit(bytes.length, this.now, rate, queue);
  }
}

export function routeBetween(local: Address, remote: Address): Route {
  return createRoute(local.host, remote.host, remote.port);
}

function keyOf(address: Address): string {
  return `${address.host} ${address.port}`;
}
