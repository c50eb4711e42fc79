import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import type { TestContext } from 'vitest';

/** Passes each TCP connection on loopback to the first of `ports` that takes it. */
export async function startBalancer(context: TestContext, ports: number[]) {
  const sockets = new Set<Socket>();
  const track = (socket: Socket) => {
    sockets.add(socket);
    return socket.on('error', () => {}).on('close', () => sockets.delete(socket));
  };

  async function pass(client: Socket) {
    for (const port of [...ports]) {
      const target = track(connect({ host: '127.0.0.1', port, noDelay: true }));
      if (!(await once(target, 'connect').catch(() => false))) continue;
      client.pipe(target).pipe(client);
      client.on('close', () => target.destroy());
      target.on('close', () => client.end());
      return;
    }
    client.destroy();
  }

  const server = createServer({ noDelay: true }, (client) => void pass(track(client)));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const dropAll = () => {
    for (const socket of sockets) socket.destroy();
  };
  context.onTestFinished(() => {
    dropAll();
    server.close();
  });

  const { port } = server.address() as AddressInfo;
  return {
    port,
    /** Drops every connection and takes no more, until the function that it returns is called. */
    cut() {
      const targets = ports.splice(0);
      dropAll();
      return () => void ports.push(...targets);
    },
  };
}
