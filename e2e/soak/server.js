// The process under test: a gateway, which reports to its parent.
import { readdirSync } from 'node:fs';
import { json } from 'node:stream/consumers';
import { setImmediate } from 'node:timers/promises';
import { getHeapCodeStatistics, getHeapSnapshot } from 'node:v8';
import Fastify from 'fastify';
import { backend, SealaneError } from 'sealane';
import sealane from 'sealane/fastify';
import { takeCensus } from './census.js';
import { readNext, writeMessage } from './messages.js';

const HOST = '127.0.0.1';
const app = Fastify();

process.on('disconnect', () => process.exit());
process.on('message', async (request) => {
  if (request.type === 'start') process.send({ type: 'started', ...(await start(request)) });
  else if (request.type === 'census') process.send({ type: 'census', kinds: await countHeap() });
  else process.send({ type: 'sample', sample: await takeSample() });
});

async function start({ security, peers, rekeyInterval }) {
  const onWarning = (error) => process.send({ type: 'warning', code: error.code });
  await app.register(sealane, {
    auth: { anonymous: true },
    webrtc: { host: HOST, onWarning },
    sctp: { host: HOST, port: 0, ...security, rekeyInterval, onWarning },
    limits: {
      maxPeersPerAddress: 2 * peers + 100,
      maxPeersPerIdentity: 2 * peers + 100,
      // One of the default size would still be filling when the run ends.
      history: { bytes: 256 * 1024 },
    },
  });
  app.channel('numbered/:visit/:closer', acknowledge);
  const url = await app.listen({ host: HOST, port: 0 });
  return { url, sctpPort: app.sealane.sctpPort, backend: backend().name };
}

/** Answers each message with one of the same number, and tells the parent how many came. */
async function acknowledge(channel, { params, peer }) {
  const visit = Number(params.visit);
  let received = 0;
  try {
    for await (const data of channel) {
      const { size } = readNext(data, visit, received);
      // What arrived before a close is still read, though it can no longer be answered.
      channel.send(writeMessage(visit, received++, size >> 1));
    }
  } catch (error) {
    if (!(error instanceof SealaneError)) process.send({ type: 'fault', text: error.message });
  }
  process.send({ type: 'tally', visit, received });
  if (params.closer === 'server') await peer.close();
}

async function takeSample() {
  const metrics = await app.sealane.metrics();
  // The second collection takes what the first one's finalizers let go.
  globalThis.gc();
  await setImmediate();
  globalThis.gc();
  const { heapUsed, heapTotal, external, rss } = process.memoryUsage();
  const code = getHeapCodeStatistics();
  const { user, system } = process.cpuUsage();
  return {
    peers: sumOf(metrics, 'sealane_peers'),
    rekeys: sumOf(metrics, 'sealane_rekeys_total'),
    // The compiler adds several MiB as functions grow hot. This takes off only most of it.
    heap: heapUsed - code.code_and_metadata_size - code.bytecode_and_metadata_size,
    external,
    native: rss - heapTotal,
    rss,
    descriptors: readdirSync('/dev/fd').length,
    handles: process.getActiveResourcesInfo().length,
    cpuSeconds: (user + system) / 1e6,
  };
}

async function countHeap() {
  return [...takeCensus(await json(getHeapSnapshot()))];
}

function sumOf(metrics, name) {
  const lines = metrics.split('\n').filter((line) => line.startsWith(`${name}{`));
  return lines.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}
