import { once } from 'node:events';
import { createServer, request } from 'node:http';
import type { AddressInfo } from 'node:net';
import { onTestFinished } from 'vitest';

/** Serves the gateway under /live/chat, which it takes off each path. */
export async function startProxy(gateway: string, headers = {}) {
  const { origin } = new URL(gateway);
  const answers: string[] = [];
  const proxy = createServer((incoming, response) => {
    const [, path] = /^\/live\/chat(\/.*)/.exec(incoming.url!) ?? [];
    if (!path) return void response.writeHead(502).end();
    const options = { method: incoming.method, headers: { ...incoming.headers, ...headers } };
    incoming.pipe(
      request(origin + path, options, (answer) => {
        answers.push(`${incoming.method} ${answer.statusCode}`);
        answer.pipe(response.writeHead(answer.statusCode!, answer.headers));
      }).on('error', () => response.destroy()),
    );
  }).listen(0, '127.0.0.1');
  onTestFinished(() => proxy.close().closeAllConnections());
  await once(proxy, 'listening');
  return { url: `http://127.0.0.1:${(proxy.address() as AddressInfo).port}/live/chat`, answers };
}
