import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';

const host = '127.0.0.1';

type Direction = 'up' | 'down';

/**
 * A UDP and a TCP forwarder on loopback, between browsers and a gateway. A cut is silent, as when a
 * cable is pulled: datagrams are lost, and what TCP carried arrives once it is mended.
 */
export async function startNetwork() {
  const target = { udp: 0, tcp: 0 };
  const cuts = new Set<Direction>();
  const held: (() => void)[] = [];
  const sockets = new Set<Socket>();
  const mappings = new Map<string, UdpSocket>();
  let isUdpBlocked = false;
  let lostDatagrams = 0;

  function passesUdp(direction: Direction) {
    if (isUdpBlocked || cuts.has(direction)) lostDatagrams++;
    return !isUdpBlocked && !cuts.has(direction);
  }

  const udp = createSocket('udp4').bind(0, host);
  udp.on('message', (packet, { address, port }) => {
    if (!passesUdp('up')) return;
    const key = `${address}:${port}`;
    if (!mappings.has(key)) {
      const outside = createSocket('udp4').bind(0, host);
      // A browser also checks from addresses that loopback cannot answer.
      outside.on('message', (reply) => passesUdp('down') && udp.send(reply, port, address, ignore));
      mappings.set(key, outside);
    }
    mappings.get(key)!.send(packet, target.udp, host, ignore);
  });

  function relay(from: Socket, to: Socket, direction: Direction) {
    const pass = (step: () => void) => (cuts.has(direction) ? held.push(step) : step());
    sockets.add(from.setNoDelay());
    from.on('data', (chunk) => pass(() => to.write(chunk)));
    from.on('close', () => pass(() => to.end()));
    from.on('error', ignore);
  }

  const tcp = createServer((inside) => {
    const outside = connect(target.tcp, host);
    relay(inside, outside, 'up');
    relay(outside, inside, 'down');
  }).listen(0, host);

  onTestFinished(() => {
    for (const socket of [udp, tcp, ...mappings.values()]) socket.close();
    for (const socket of sockets) socket.destroy();
  });
  await Promise.all([once(udp, 'listening'), once(tcp, 'listening')]);

  return {
    url: `http://${host}:${(tcp.address() as AddressInfo).port}`,
    /** What the gateway has to announce. */
    candidate: `${host}:${udp.address().port}`,
    lostDatagrams: () => lostDatagrams,
    leadTo: (url: string, udpPort: number) =>
      Object.assign(target, { tcp: Number(new URL(url).port), udp: udpPort }),
    blockUdp(isBlocked = true) {
      isUdpBlocked = isBlocked;
    },
    /** `down` is towards the browser. */
    cut(directions: Direction[] = ['up', 'down']) {
      for (const direction of directions) cuts.add(direction);
    },
    mend() {
      cuts.clear();
      for (const step of held.splice(0)) step();
    },
    /** As when a balancer takes a node out. */
    dropConnections() {
      for (const socket of sockets) socket.destroy();
    },
  };
}

function ignore() {}
