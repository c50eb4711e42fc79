import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { signToken } from '@sealane/gateway';
import { type ConnectOptions, connect } from '@sealane/runtime';
import { onTestFinished } from 'vitest';
import { OFFER } from '../../packages/gateway/test/api/support.ts';
import { temporaryFolder } from '../support/folders.ts';
import type { Started } from '../support/processes.ts';
import { sealane } from './support.ts';

export const SECRET = '0123456789abcdef0123456789abcdef';
export const PATIENCE = { timeout: 30_000, interval: 25 };
export const ALL_ROOMS = { publish: ['*'], subscribe: ['*'] };

/** This process's environment, with only these settings in it. */
export function environment(settings: Record<string, string> = {}) {
  const others = Object.entries(process.env).filter(([name]) => !name.startsWith('SEALANE_'));
  return { ...Object.fromEntries(others), ...settings };
}

export async function bearer(sub = 'ada', secret = SECRET) {
  return { authorization: `Bearer ${await signToken({ secret, sub, ...ALL_ROOMS })}` };
}

/** Runs `serve` on loopback, from a file in `folder`, and waits until it listens. */
export async function serve(
  config: object,
  { folder = temporaryFolder(), env = {}, flags = [] as string[] } = {},
) {
  const file = join(folder, 'sealane.json');
  const local = { host: '127.0.0.1', 'http.port': 0, stateDir: 'state' };
  writeFileSync(file, JSON.stringify({ ...local, ...config }));
  const settings = environment({ SEALANE_SCTP_PORT: '0', ...env });
  const started = sealane(['serve', '--config', file, ...flags], { env: settings });
  return { ...(await gatewayOf(started)), folder, state: join(folder, 'state') };
}

export async function gatewayOf(started: Started) {
  const printed = /at (http\S+)\nWebRTC \D+([\d, ]+\d)(?:, and \D+([\d, ]+))?\./;
  const [, url, ...lists] = await started.waitFor('stdout', printed);
  const [webrtcPorts, sctpPorts] = lists.map((list) => list?.split(', ').map(Number));
  const logs = () =>
    started
      .text('stderr')
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  return { ...started, url, webrtcPorts, sctpPorts, logs };
}

/** On a connection of its own, so that workers and gateways take turns. */
export function call(url: string, headers = {}, body?: string, method = body ? 'POST' : 'GET') {
  return fetch(url, { method, headers: { connection: 'close', ...headers }, body });
}

export async function offer(url: string, headers = {}) {
  const sdp = { 'content-type': 'application/sdp', ...headers };
  const response = await call(`${url}v1/peers`, sdp, OFFER);
  const answer = await response.text();
  const candidates = [...answer.matchAll(/(\S+) (\d+) typ host/g)];
  return {
    status: response.status,
    peer: new URL(response.headers.get('location') ?? '', url).href,
    announced: candidates.map(([, host, port]) => `${host}:${port}`),
  };
}

export async function browse(url: string, headers = {}, connectTimeout = PATIENCE.timeout) {
  const peer = await connect(url, { headers, connectTimeout });
  onTestFinished(() => peer.abort());
  return peer;
}

export function clientOf(folder: string) {
  const [cert, key, ca] = ['client.pem', 'client.key', 'ca.pem'].map((name) =>
    readFileSync(join(folder, name)),
  );
  return { cert, key, ca };
}

export async function dial(port: number, security: Omit<ConnectOptions, 'host' | 'port'>) {
  const peer = await connect({ host: '127.0.0.1', port, ...security });
  onTestFinished(() => peer.abort());
  return peer;
}

export async function membersOf(url: string, room: string, headers = {}) {
  const response = await call(`${url}v1/rooms/${room}/members`, headers);
  return ((await response.json()) as { members: { name: string }[] }).members;
}

export async function first<Item>(items: AsyncIterable<Item>) {
  return (await items[Symbol.asyncIterator]().next()).value as Item;
}

/** The first of `count` ports in a row, free for TCP and UDP, below those that the system picks. */
export async function freePorts(count: number): Promise<number> {
  const port = 12_000 + Math.floor(Math.random() * 20_000);
  const taken = await Promise.all(Array.from({ length: count }, (_, step) => isTaken(port + step)));
  return taken.includes(true) ? freePorts(count) : port;
}

async function isTaken(port: number) {
  const sockets = [
    createSocket('udp4').bind(port, '127.0.0.1'),
    createServer().listen(port, '127.0.0.1'),
  ];
  const outcomes = await Promise.allSettled(sockets.map((socket) => once(socket, 'listening')));
  await Promise.all(sockets.map((socket) => new Promise((resolve) => socket.close(resolve))));
  return outcomes.some(({ status }) => status === 'rejected');
}
