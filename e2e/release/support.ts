import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { RTCPeerConnection } from 'node-datachannel/polyfill';
import { expect, onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { ALL_ROOMS, environment, gatewayOf, PATIENCE, SECRET } from '../cli/serve-support.ts';
import { start } from '../support/processes.ts';
import type { Build } from './builds.ts';

export function command(build: Build, args: string[], settings = {}) {
  const program = join(build.folder, 'dist/sealane.js');
  return start(process.execPath, [program, ...args], { env: environment(settings) });
}

/** A gateway in a process of its own, on loopback. */
export function serve(build: Build, flags: string[] = []) {
  const local = ['--host', '127.0.0.1', '--port', '0', '--no-sctp'];
  return gatewayOf(command(build, ['serve', ...local, ...flags], { SEALANE_JWT_SECRET: SECRET }));
}

export async function stop({ child, exited }: ReturnType<typeof command>) {
  child.kill();
  expect(await exited).toMatchObject({ code: 0 });
}

export function tokenFor(build: Build, sub: string) {
  return build.load('sealane/fastify').signToken({ secret: SECRET, sub, ...ALL_ROOMS });
}

/** An SDK client in the lobby, and a record of what the room tells it. */
export async function joinLobby(
  build: Build,
  url: string,
  name: string,
  { transport = 'websocket', ...joinOptions }: Record<string, unknown> = {},
) {
  const client = build.load('sealane/client').connect(url, {
    token: await tokenFor(build, name),
    transport,
    RTCPeerConnection,
    WebSocket,
    rtcConfiguration: { iceServers: [], bindAddress: '127.0.0.1' },
    fallbackAfter: PATIENCE.timeout,
    pingInterval: 10_000,
  });
  onTestFinished(() => client.close());
  const room = client.join('lobby', joinOptions);
  const [messages, presence, faults]: any[][] = [[], [], []];
  room.on('message', (message) => messages.push(message));
  room.on('join', (member) => presence.push(`${member.name} joined`));
  room.on('leave', (member) => presence.push(`${member.name} left`));
  room.on('gap', () => faults.push('gap'));
  room.on('warning', ({ code }) => faults.push(code));
  await room.ready;
  const heard = () => messages.map(({ data }) => data);
  const names = () => room.members.map((member) => member.name).sort();
  return { client, room, messages, presence, faults, heard, names };
}

type Member = Awaited<ReturnType<typeof joinLobby>>;

export function eventually(read: () => unknown) {
  return expect.poll(read, PATIENCE);
}

/** The file is longer than the pieces that may be under way at one time. */
export async function expectFileToPass(sender: Member, receiver: Member) {
  await eventually(sender.names).toContain(receiver.client.name);
  const bytes = randomBytes(700_000);
  const arrival = new Promise<[string, Blob]>((resolve, reject) => {
    receiver.room.on('file', (file) =>
      file.blob().then((blob) => resolve([file.name, blob]), reject),
    );
  });
  const options = { name: 'map.bin', wait: PATIENCE.timeout };
  const receipt = await sender.room.sendFile(new Blob([bytes]), options);
  expect(receipt).toMatchObject({ received: [{ name: receiver.client.name }], failed: [] });
  const [name, blob] = await arrival;
  expect(name).toBe('map.bin');
  expect(bytes.equals(new Uint8Array(await blob.arrayBuffer()))).toBe(true);
}
