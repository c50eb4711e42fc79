import { machineHost } from '@sealane/simulator';
import { decodePacket } from '../../src/index.ts';
import { A, B, Pair, pattern, type Side, sameBytes } from './pair.ts';

/** A second IPv4 link, and one with IPv6. */
export const A2 = '10.0.1.1';
export const B2 = '10.0.1.2';
export const A6 = 'fd00::1';
export const B6 = 'fd00::2';

/** A pair whose sides are at all those addresses, and announce the ones given. */
export class MultihomedPair extends Pair {
  /** Nothing leaves or reaches these addresses. */
  readonly down = new Set<string>();

  constructor(ofA: string[], ofB: string[], options = {}) {
    const a = { localAddresses: ofA, ...options.a };
    super({ ...options, a, b: { localAddresses: ofB, ...options.b } });
    this.spread(this.a, A.port, [A.host, A2, A6]);
    this.spread(this.b, B.port, [B.host, B2, B6]);
    this.network.filter = ({ bytes, from, to }) => {
      const { chunks } = decodePacket(bytes);
      const packet = {
        bytes,
        chunks,
        from: from.port === A.port ? 'a' : 'b',
        source: from.host,
        to: to.host,
        at: this.now,
        names: chunks.map(({ name }) => name),
      };
      this.log.push(packet);
      return !this.down.has(from.host) && !this.down.has(to.host) && !this.drop?.(packet);
    };
  }

  spread(side: Side, port: number, hosts: string[]) {
    const machine = machineHost(side.association, side.handleEvent);
    for (const host of hosts) this.network.attach({ host, port }, machine);
  }

  /** Connects, and leaves time to verify the paths. */
  settle() {
    this.connect().network.runFor(2000);
    return this;
  }

  /** Queues numbered messages from A. The result says whether B has them all, intact and in order. */
  transfer(count: number) {
    const messages = Array.from({ length: count }, (_, index) => pattern(3000, index));
    const first = this.b.messages.length;
    for (const message of messages) this.a.send(message);
    return () =>
      this.b.messages.length === first + count &&
      messages.every((bytes, index) => sameBytes(bytes, this.b.messages[first + index].bytes));
  }

  dataTo(host: string) {
    return this.log.filter(({ to, names }) => to === host && names.includes('I-DATA'));
  }
}

export function pathsOf(side: Side) {
  return side.stats.paths.map(
    ({ route, state }) => `${route.localHost} ${route.remoteHost} ${state}`,
  );
}

export function statesOf(side: Side, remoteHost: string) {
  return side
    .eventsOf('path')
    .filter((event) => event.remoteHost === remoteHost)
    .map(({ state }) => state);
}
