// The process under test: a gateway and both bare listeners on loopback, all of which echo.

import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { setImmediate } from 'node:timers/promises';
import { sealane } from '@sealane/gateway';
import { listen, listenWebRtc } from '@sealane/runtime';
import Fastify from 'fastify';

const host = '127.0.0.1';
const ignore = () => {};
/** How often each thing has happened: 'connected', or an error's code. */
const counts: Record<string, number> = {};
const count = (what: string) => {
  counts[what] = (counts[what] ?? 0) + 1;
};

async function echo(channel) {
  for await (const message of channel) await channel.send(message);
}

async function serve(peer) {
  void peer.closed.then(({ error }) => count(error?.code ?? 'closed'));
  if (peer.mode !== 'webrtc') readBareMessages(peer).catch(ignore);
  for await (const channel of peer.channels()) echo(channel).catch(ignore);
}

async function readBareMessages(peer) {
  count('connected');
  while (peer.state !== 'closed') {
    try {
      for await (const _message of peer.messages()) count('message');
      return;
    } catch (error) {
      if (error.code !== 'ERR_MESSAGE_TOO_LARGE') return;
      count(error.code);
    }
  }
}

async function start({ security, options, limits }) {
  // Nothing times out by itself, however slow the machine.
  const shared = { host, port: 0, connectTimeout: 600_000, ...options };
  const sctp = await listen({ ...shared, ...security, onWarning: ({ code }) => count(code) });
  void (async () => {
    for await (const peer of sctp) serve(peer).catch(ignore);
  })();

  const webrtc = await listenWebRtc(shared);
  const http = createServer(async (request, response) => {
    try {
      const from = request.socket.remoteAddress;
      const { sdp, peer } = webrtc.answer(await text(request), { from });
      serve(peer).catch(ignore);
      response.writeHead(201).end(sdp);
    } catch (error) {
      response.writeHead(503).end(error.code);
    }
  });
  await new Promise<void>((resolve) => http.listen(0, host, resolve));

  const app = Fastify();
  await app.register(sealane, { auth: { anonymous: true }, webrtc: { host }, limits });
  return {
    sctpPort: sctp.port,
    webrtcPort: webrtc.port,
    offerUrl: `http://${host}:${http.address().port}`,
    gatewayUrl: await app.listen({ host, port: 0 }),
  };
}

async function measure() {
  // Buffers are freed a little after the collection that finds them dead.
  for (let round = 0; round < 2; round++) {
    globalThis.gc();
    await setImmediate();
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return { live: heapUsed + arrayBuffers, peakResident: process.resourceUsage().maxRSS * 1024 };
}

const commands = { start, measure, counts: () => counts };
process.on('message', async ({ command, argument }) =>
  process.send(await commands[command](argument)),
);
process.on('disconnect', () => process.exit());
