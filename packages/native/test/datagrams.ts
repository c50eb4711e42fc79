import { setTimeout as sleep } from 'node:timers/promises';
import { type Addon, UdpSocket } from '../src/index.ts';
import type { NativeRoute } from '../src/routes.ts';
import type { UdpOptions } from '../src/udp-socket.ts';

/** A socket that records what it gets, and how many runs each callback brought. */
export function openSocket(addon: Addon, options: Partial<UdpOptions> = {}) {
  const received: { bytes: Buffer; route: NativeRoute }[] = [];
  const batches: number[] = [];
  const counts = { unreachable: 0, stalls: 0 };
  const openUdp: Addon['openUdp'] = (mode, host, port, offload, listener) =>
    addon.openUdp(mode, host, port, offload, (event) => {
      if (event > 0) batches.push(event);
      if (event === -1) counts.stalls++;
      listener(event);
    });
  const socket = new UdpSocket(
    { ...addon, openUdp },
    { mode: 'server', host: '127.0.0.1', port: 0, offload: true, ...options },
  );
  socket.receiver = {
    handleDatagram: (packet, route) => received.push({ bytes: Buffer.from(packet), route }),
    handleUnreachable: () => counts.unreachable++,
  };
  return { socket, received, batches, counts };
}

export function batchOf(route: object | object[], datagrams: Uint8Array[]) {
  return {
    slab: Buffer.concat(datagrams),
    count: datagrams.length,
    lengths: datagrams.map(({ length }) => length),
    routes: Array.isArray(route) ? route : datagrams.map(() => route),
  };
}

/** Datagrams of these lengths, each filled with its number. */
export function numbered(lengths: number[], first = 0) {
  return lengths.map((length, index) => Buffer.alloc(length, `${first + index} `));
}

export const textsOf = (received: { bytes: Buffer }[]) => received.map(({ bytes }) => `${bytes}`);

export async function until(condition: () => unknown) {
  for (let polls = 0; !condition(); polls++) {
    if (polls === 5000) throw new Error(`gave up waiting for ${condition}`);
    await sleep(2);
  }
}
