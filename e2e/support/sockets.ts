import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

export const LOOPBACK = '127.0.0.1';

/** A UDP socket on loopback, until the test ends. A concurrent test gives its context. */
export async function bindUdp(port = 0, context = { onTestFinished }) {
  const socket = createSocket('udp4').bind(port, LOOPBACK);
  await once(socket, 'listening');
  context.onTestFinished(() => void socket.close());
  return socket;
}

/**
 * Gives a port that leads one client at a time to a server's. `pass` sees each datagram, either
 * way, and may send it on at once, later or never.
 */
export async function startRelay(
  serverPort: () => number,
  pass: (packet: Buffer, send: () => void) => void,
) {
  const socket = await bindUdp();
  let clientPort = 0;
  let isOpen = true;
  // Hooks run last first, so this precedes the socket's close.
  onTestFinished(() => {
    isOpen = false;
  });
  socket.on('message', (packet, { port }) => {
    if (port !== serverPort()) clientPort = port;
    const to = port === serverPort() ? clientPort : serverPort();
    pass(packet, () => isOpen && socket.send(packet, to, LOOPBACK));
  });
  return socket.address().port;
}

export async function freeUdpPort() {
  const socket = createSocket('udp4').bind(0, LOOPBACK);
  await once(socket, 'listening');
  const { port } = socket.address();
  await once(socket.close(), 'close');
  return port;
}

/** They all differ, since they are held at the same time. */
export async function freeTcpPorts(count: number) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, LOOPBACK));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}
