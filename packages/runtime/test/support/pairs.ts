import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished } from 'vitest';
import {
  connect,
  createCertificateAuthority,
  issueCertificate,
  listen,
  listenWebRtc,
  type Peer,
} from '../../src/index.ts';

export const KIB = 1024;
export const MIB = 1024 * KIB;

export const authority = await createCertificateAuthority();
export const SERVER_NAMES = ['localhost', '127.0.0.1', '::1'];
export const serverSecurity = {
  ...(await issueCertificate(authority, { names: SERVER_NAMES })),
  ca: authority.cert,
};
export const clientSecurity = {
  ...(await issueCertificate(authority, { names: ['client.example'] })),
  ca: authority.cert,
};

export const STACKS = ['dtls-sctp', 'webrtc'] as const;
export type Stack = (typeof STACKS)[number];

interface PairOptions {
  host?: string;
  server?: object;
  client?: object;
}

/** Ends the test's peers at once, so that a listener has none to wait for. */
export function abortAfterTest(...peers: Peer[]) {
  onTestFinished(() => {
    for (const peer of peers) peer.abort();
  });
}

export async function startListener(options: object = {}) {
  const listener = await listen({ port: 0, host: '127.0.0.1', ...serverSecurity, ...options });
  onTestFinished(() => listener.close());
  return listener;
}

export async function connectTo(port: number, options: object = {}) {
  const peer = await connect({ host: '127.0.0.1', port, ...clientSecurity, ...options });
  abortAfterTest(peer);
  return peer;
}

export async function dtlsSctpPair({ host = '127.0.0.1', ...options }: PairOptions = {}) {
  const listener = await startListener({ host, ...options.server });
  const client = await connectTo(listener.port, { host, ...options.client });
  const server = await first(listener);
  abortAfterTest(server);
  return { client, server, listener };
}

export async function startHttp(handler: RequestListener) {
  const http = createServer(handler).listen(0, '127.0.0.1');
  await once(http, 'listening');
  onTestFinished(() => {
    http.closeAllConnections();
    http.close();
  });
  return `http://127.0.0.1:${(http.address() as AddressInfo).port}`;
}

/** A WebRTC listener behind the least signalling that `connect(url)` needs. */
export async function startWebRtc(options: object = {}, onPeer = (_peer: Peer) => {}) {
  const listener = await listenWebRtc({ host: '127.0.0.1', ...options });
  const peers: Peer[] = [];
  onTestFinished(() => {
    for (const peer of peers) peer.abort();
    return listener.close();
  });
  const url = await startHttp(async (request, response) => {
    try {
      const { sdp, peer } = listener.answer(await text(request));
      peers.push(peer);
      onPeer(peer);
      response.writeHead(201).end(sdp);
    } catch (error: any) {
      response.writeHead(400).end(JSON.stringify({ code: error.code, message: error.message }));
    }
  });
  return { url, peers, listener };
}

export async function webRtcPair({ host = '127.0.0.1', ...options }: PairOptions = {}) {
  const { url, peers, listener } = await startWebRtc({ host, ...options.server });
  const client = await connect(url, options.client);
  abortAfterTest(client);
  return { client, server: peers[0], listener };
}

export function peerPair(stack: Stack, options?: PairOptions) {
  return stack === 'webrtc' ? webRtcPair(options) : dtlsSctpPair(options);
}

export async function openPair(client: Peer, server: Peer, label = 'test', options = {}) {
  const near = client.openChannel(label, options);
  return { near, far: await first(server.channels()) };
}

export async function channelPair(stack: Stack, options?: PairOptions) {
  const peers = await peerPair(stack, options);
  return { ...peers, ...(await openPair(peers.client, peers.server)) };
}

export async function first<Item>(items: AsyncIterable<Item>) {
  for await (const item of items) return item;
  throw new Error('the iteration ended with no item');
}

export async function collect<Item>(items: AsyncIterable<Item>) {
  const all: Item[] = [];
  for await (const item of items) all.push(item);
  return all;
}

export async function hashOf(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>) {
  const hash = createHash('sha256');
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest('hex');
}

/** `size` bytes in chunks that all differ. */
export async function* chunksOf(size: number, seed = 0, chunkSize = 50_000) {
  for (let offset = 0; offset < size; offset += chunkSize) {
    yield Buffer.alloc(Math.min(chunkSize, size - offset), `${seed}:${offset};`);
  }
}

export async function bytesOf(size: number, seed = 0) {
  return Buffer.concat(await collect(chunksOf(size, seed)));
}

export function withCode(code: string, message: string | RegExp = '') {
  return { name: 'SealaneError', code, message: expect.stringMatching(message) };
}
