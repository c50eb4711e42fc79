import { once } from 'node:events';
import { get } from 'node:http';
import { join } from 'node:path';
import { connect } from '@sealane/runtime';
import { expect, test } from 'vitest';
import { temporaryFolder } from '../support/folders.ts';
import { start } from '../support/processes.ts';
import { LOCAL, makeCertificates, oneLine, run, sealane, startDemo } from './support.ts';

test('the printed command joins the room from any folder, whatever the state folder is called', async () => {
  const demo = await startDemo(join(temporaryFolder(), "it's $my state"));
  const reader = await demo.joinRoom();
  const shell = start('sh', ['-c', demo.joinCommand], { cwd: '/' });
  shell.child.stdin.end('hello\n');
  expect((await shell.exited).code).toBe(0);
  await reader.waitFor('stdout', /^hello\n$/);
});

test('chat delivers every line before it exits, as text, under its name', async () => {
  const demo = await startDemo();
  const reader = await demo.joinRoom();
  const lines = Array.from({ length: 2000 }, (_, number) => `línea ${number}`);
  const { code } = await run(
    ['chat', 'lobby', ...demo.chatFlags, '--name', 'Ana'],
    lines.join('\r\n'),
  );
  expect(code).toBe(0);
  await reader.waitFor('stdout', /1999\n/);
  expect(reader.text('stdout')).toBe(lines.map((line) => `Ana: ${line}\n`).join(''));
});

test("chat prints each of the room's messages as one harmless line", async () => {
  const demo = await startDemo();
  const reader = await demo.joinRoom();
  const peer = await connect(demo.url);
  const channel = peer.openChannel('lobby');
  await channel.send('\x1b]0;title\x07one\ntwo');
  await channel.send(new Uint8Array(3));
  await peer.close();
  await reader.waitFor('stdout', /bytes/);
  expect(reader.text('stdout')).toBe('\\x1b]0;title\\x07one\\ntwo\n[3 bytes]\n');
});

test.each(['SIGINT', 'SIGTERM'] as const)(
  '%s closes the gateway, and its members are told',
  async (signal) => {
    const demo = await startDemo();
    const member = await demo.joinRoom();
    demo.child.kill(signal);
    expect(await demo.exited).toMatchObject({ code: 0, stderr: '' });
    expect(await member.exited).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('closed'),
    });
  },
);

test('the demo is on loopback, has a strict CSP, and refuses other hosts and origins', async () => {
  const { url } = await startDemo();
  expect(new URL(url).hostname).toBe('127.0.0.1');
  expect((await fetch(url)).headers.get('content-security-policy')).toContain("default-src 'none'");

  async function statusOf(path: string, headers: Record<string, string>, method = 'GET') {
    const [response] = await once(get(new URL(path, url), { method, headers }), 'response');
    return response.resume().statusCode;
  }
  const rebound = { host: 'localhost.other.example', origin: 'http://localhost.other.example' };
  expect(await statusOf('/', { host: 'localhost:8080' })).toBe(200);
  expect(await statusOf('/', rebound)).toBe(403);
  expect(await statusOf('/v1/peers', rebound, 'POST')).toBe(403);
  expect(await statusOf('/v1/peers', { origin: 'https://other.example' }, 'POST')).toBe(403);
});

test('a port in use gets one line that names its flag', async () => {
  const demo = await startDemo();
  const [, webrtc, sctp] = await demo.waitFor('stdout', /UDP port (\d+).*UDP port (\d+)/);
  const ports = { '--port': new URL(demo.url).port, '--webrtc-port': webrtc, '--sctp-port': sctp };
  for (const [flag, port] of Object.entries(ports)) {
    expect(
      await run(['serve', '--demo', '--state-dir', demo.stateDir, ...LOCAL, flag, port]),
    ).toEqual({
      code: 1,
      stdout: '',
      stderr: expect.stringMatching(oneLine(`port ${port} is in use.* ${flag}`)),
    });
  }
});

test('without --demo there is no page, and the given certificates and origins count', async () => {
  const { server, client } = await makeCertificates();
  const origin = 'https://app.example';
  const gateway = sealane([
    'serve',
    ...LOCAL,
    '--host',
    '127.0.0.1',
    '--allow-anonymous',
    '--origin',
    origin,
    ...server,
  ]);
  const [, url, port] = await gateway.waitFor('stdout', /(http:\S+)\n.*UDP port (\d+)\./);
  expect((await fetch(url)).status).toBe(404);
  expect((await fetch(`${url}healthz`)).status).toBe(200);
  expect((await fetch(`${url}v1/peers`, { method: 'OPTIONS', headers: { origin } })).status).toBe(
    204,
  );
  expect(
    (await run(['chat', 'lobby', '--gateway', `127.0.0.1:${port}`, ...client], 'hi')).code,
  ).toBe(0);
});

test('chat says where it looked for certificates', async () => {
  const folder = temporaryFolder();
  const { code, stderr } = await run(['chat', 'lobby', '--state-dir', folder]);
  expect(stderr).toMatch(oneLine(`${folder}.*--state-dir`));
  expect(code).toBe(1);
});
