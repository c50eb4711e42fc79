import { machineHost, type Network, routeBetween } from '@sealane/simulator';
import { Association } from '../../src/index.ts';
import { A, B, optionsFor, SCTP_PORT } from './pair.ts';

const PIECE = { bytes: new Uint8Array(64 * 1024), last: false };

/** Conditions for a link of `megabits` a second, whose queue holds that part of a round trip. */
export function link(megabits: number, roundTrip: number, queue: number) {
  const rate = megabits * 125;
  return { rate, delay: roundTrip / 2, queue: queue * rate * roundTrip };
}

/** An endless transfer from A to B, which keeps nothing. Those of one network share its links. */
export class Flow {
  received = 0;
  readonly sender: Association;

  constructor(network: Network, options = {}, port = 1) {
    const attach = (local, remote, seed: number) => {
      const all = optionsFor(seed, { receiveWindow: 16 << 20, crc32c: () => 1, ...options });
      const route = routeBetween({ ...local, port }, { ...remote, port });
      const association = new Association(all, { port: SCTP_PORT, route });
      const read = (event) => {
        if (event.type !== 'data') return;
        this.received += event.bytes.length;
        association.release(event.cost);
      };
      network.attach({ ...local, port }, machineHost(association, read));
      return association;
    };
    this.sender = attach(A, B, 2 * port);
    attach(B, A, 2 * port + 1);
    this.sender.connect(network.now);
    this.sender.send({ streamId: 0, ppid: 53 }, { pull: () => PIECE }, network.now);
  }
}

/** Runs the network, and returns the megabits a second of user data that each flow delivers. */
export function measure(network: Network, duration: number, ...flows: Flow[]) {
  const before = flows.map(({ received }) => received);
  network.runFor(duration);
  return flows.map(({ received }, index) => (received - before[index]) / duration / 125);
}
