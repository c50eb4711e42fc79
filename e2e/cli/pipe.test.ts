import { createHash, createPrivateKey, randomBytes, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from '@sealane/runtime';
import { decodePacket } from '@sealane/sctp';
import { describe, expect, test } from 'vitest';
import { requireProgram } from '../support/peers.ts';
import { start } from '../support/processes.ts';
import { bindUdp, startRelay } from '../support/sockets.ts';
import { command, makeCertificates, oneLine, run, sealane } from './support.ts';

const MB = 1_000_000;
const hashOf = (bytes: Uint8Array) => createHash('sha256').update(bytes).digest('hex');

async function startListener(flags: string[]) {
  const listener = sealane(['listen', '--host', '127.0.0.1', '--port', '0', ...flags]);
  const [, port] = await listener.waitFor('stderr', /UDP port (\d+)/);
  return { ...listener, port, address: `127.0.0.1:${port}` };
}

async function startPair(listenFlags: string[], connectFlags: string[] = []) {
  const { server, client } = await makeCertificates();
  const listener = await startListener([...server, ...listenFlags]);
  return { listener, sender: sealane(['connect', listener.address, ...client, ...connectFlags]) };
}

describe.each(['1.3', '1.2'])('on DTLS %s', (version) => {
  test('one message of 24 MB is echoed whole, across several rekeys', async () => {
    const data = randomBytes(24 * MB);
    const { listener, sender } = await startPair(
      ['--once', '--echo'],
      ['--dtls', version, '--one-message', '--rekey-bytes', '4MB', '--verbose'],
    );
    sender.child.stdin.end(data);

    const { code, stderr } = await sender.exited;
    expect(stderr).toContain(`DTLS ${version}`);
    expect(Number(/(\d+) rekeys/.exec(stderr)?.[1]), stderr).toBeGreaterThanOrEqual(3);
    expect([code, (await listener.exited).code]).toEqual([0, 0]);
    expect([hashOf(sender.bytes()), hashOf(listener.bytes())]).toEqual([
      hashOf(data),
      hashOf(data),
    ]);
  });
});

test('an echo that is still unread when the input ends comes back before connect exits', async () => {
  const data = randomBytes(0.6 * MB);
  const { listener, sender } = await startPair(['--once', '--echo']);
  listener.child.stdout.pause();
  sender.child.stdin.end(data);
  await once(sender.child.stdin, 'close');
  await once(sender.child.stdout, 'data');
  // The window holds all of it, so the shutdown request arrives while the listener cannot write.
  await new Promise((resolve) => setTimeout(resolve, 1000));
  expect(sender.bytes().length).toBeLessThan(data.length);

  listener.child.stdout.resume();
  expect(await sender.exited).toMatchObject({ code: 0, stderr: '' });
  expect(hashOf(sender.bytes())).toBe(hashOf(data));
});

test('listen --once ends cleanly although the last packets of the close never arrive', async () => {
  const { server, client } = await makeCertificates();
  const listener = await startListener([...server, '--once']);
  let lost = 0;
  const port = await startRelay(
    () => Number(listener.port),
    (packet, send) => {
      const names = decodePacket(packet).chunks.map(({ name }) => name);
      if (names.includes('SHUTDOWN ACK') || names.includes('SHUTDOWN COMPLETE')) lost++;
      else send();
    },
  );
  const sender = await run(['connect', `127.0.0.1:${port}`, ...client], 'all of it');
  const { code } = await listener.exited;
  expect([sender.code, code, listener.bytes().toString()]).toEqual([0, 0, 'all of it']);
  expect(lost).toBeGreaterThan(0);
}, 45_000);

test('an echo keeps the stream, the PPID and the boundaries of each message', async () => {
  const { folder, server } = await makeCertificates();
  const { port } = await startListener([...server, '--echo']);
  const [cert, key, ca] = ['client.pem', 'client.key', 'ca.pem'].map((name) =>
    readFileSync(join(folder, name)),
  );
  const peer = await connect({
    host: '127.0.0.1',
    port: Number(port),
    cert,
    key,
    ca,
    channels: false,
  });
  const sent = [
    { stream: 0, ppid: 0, size: 1 },
    { stream: 7, ppid: 51, size: 100_000 },
    { stream: 9, ppid: 46, size: 0 },
  ];
  for (const { size, ...options } of sent) await peer.send(new Uint8Array(size), options);
  const closed = peer.close();

  const echoed = [];
  for await (const { stream, ppid, data } of peer.messages())
    echoed.push({ stream, ppid, size: data.length });
  expect(echoed.sort((a, b) => a.stream - b.stream)).toEqual(sent);
  expect(await closed).toEqual({ delivered: true });
});

test('without --once, a listener outlives a refused peer, serves the next ones and stops at SIGTERM', async () => {
  const [ours, theirs] = [await makeCertificates(), await makeCertificates()];
  const listener = await startListener(ours.server);
  const stranger = await run(
    ['connect', listener.address, ...theirs.own('client'), ...ours.ca],
    'x',
  );
  expect(stranger).toMatchObject({ code: 1, stderr: expect.stringMatching(oneLine('')) });
  for (const input of ['one\n', '', 'two\n']) {
    const flags = ['--stream', '3', '--ppid', '46'];
    expect((await run(['connect', listener.address, ...ours.client, ...flags], input)).code).toBe(
      0,
    );
  }
  listener.child.kill('SIGTERM');
  expect(await listener.exited).toMatchObject({ code: 0, stdout: 'one\ntwo\n' });
});

test("when the listener's reader goes away, it exits quietly and the sender fails", async () => {
  const { listener, sender } = await startPair(['--once']);
  listener.child.stdout.destroy();
  sender.child.stdin.end('lost');
  expect(await sender.exited).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(oneLine('')),
  });
  expect(await listener.exited).toMatchObject({
    code: 141,
    stderr: expect.stringMatching(oneLine('listening')),
  });
});

test("when connect's reader goes away, it exits quietly with 141", async () => {
  const { sender } = await startPair(['--once', '--echo']);
  sender.child.stdout.destroy();
  sender.child.stdin.write('hello');
  expect(await sender.exited).toMatchObject({ code: 141, stderr: '' });
});

test('an interrupted sender exits with 130, and the listener reports the loss', async () => {
  const { listener, sender } = await startPair(['--once'], ['--one-message']);
  sender.child.stdin.write(Buffer.alloc(MB, 'x'));
  await listener.waitFor('stdout', /x/);
  sender.child.kill('SIGINT');
  expect((await sender.exited).code).toBe(130);
  expect(await listener.exited).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('SIGINT'),
  });
});

test('connect fails if the listener stops before the input ends', async () => {
  const { listener, sender } = await startPair([]);
  sender.child.stdin.write('begun');
  await listener.waitFor('stdout', /begun/);
  listener.child.kill('SIGINT');
  expect(await sender.exited).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(oneLine('before the end of the input')),
  });
  expect((await listener.exited).code).toBe(0);
});

test('each failure to connect is one line that names the cause', async () => {
  const [{ own, ca, server, client, folder }, other] = [
    await makeCertificates(),
    await makeCertificates(),
  ];
  const { address, port } = await startListener([...server, '--dtls', '1.3']);
  const silent = await bindUdp();

  const failures: [string[], string][] = [
    [['connect', address, ...client, '--servername', 'b.example'], 'b.example'],
    [['connect', address, ...own('client'), ...other.ca], '--ca'],
    [['connect', address, ...own('client'), '--pin', 'AB'.repeat(32)], 'pin'],
    [['connect', address, ...client, '--dtls', '1.2'], 'version'],
    [['connect', address, ...client, '--key', join(folder, 'server.key')], 'key'],
    [['connect', address, ...client, '--crl', join(folder, 'absent')], '--crl.*no such file'],
    [['connect', address, ...client, '--crl', ca[1]], 'no revocation list'],
    [
      ['connect', `127.0.0.1:${silent.address().port}`, ...client, '--timeout', '200ms'],
      '127.0.0.1',
    ],
    [['listen', '--host', '127.0.0.1', '--port', port, ...server], 'in use.*--port'],
  ];
  for (const [args, cause] of failures) {
    expect(await run(args)).toEqual({
      code: 1,
      stdout: '',
      stderr: expect.stringMatching(oneLine(cause)),
    });
  }
});

test('a pin, an encrypted key and a private key log', async () => {
  const { folder, server, own } = await makeCertificates();
  const { address } = await startListener(server);
  const path = (name: string) => join(folder, name);
  const encrypted = createPrivateKey(readFileSync(path('client.key'))).export({
    type: 'pkcs8',
    format: 'pem',
    cipher: 'aes-256-cbc',
    passphrase: 'open sesame',
  });
  writeFileSync(path('client.key'), encrypted);
  writeFileSync(path('passphrase'), '\ufeffopen sesame\r\n');
  writeFileSync(path('keys.log'), '', { mode: 0o644 });
  const pin = new X509Certificate(readFileSync(path('server.pem'))).fingerprint256;
  const args = ['connect', address, ...own('client'), '--pin', pin, '--keylog', path('keys.log')];

  expect((await run(args)).stderr).toMatch(oneLine('passphrase'));
  expect((await run([...args, '--passphrase-file', path('passphrase')])).code).toBe(0);
  expect((await run(args, '', { env: { SEALANE_PASSPHRASE: 'open sesame' } })).code).toBe(0);
  expect(statSync(path('keys.log')).mode & 0o777).toBe(0o600);
  expect(
    readFileSync(path('keys.log'), 'utf8').match(/^CLIENT_TRAFFIC_SECRET_0 \w+ \w+$/gm),
  ).toHaveLength(2);
});

test("a terminal shows progress, and a peer's escapes do not reach it", async (context) => {
  const script = requireProgram(context, 'script', 'bsdutils');
  const { server, client } = await makeCertificates();
  const words = [
    process.execPath,
    command,
    'listen',
    '--host',
    '127.0.0.1',
    '-p',
    '0',
    '--once',
    ...server,
  ];
  const terminal = start(script, ['-qec', words.map((word) => `'${word}'`).join(' '), '/dev/null']);
  const [, port] = await terminal.waitFor('stdout', /UDP port (\d+)/);
  const sender = sealane(['connect', `127.0.0.1:${port}`, ...client]);
  sender.child.stdin.write('\x1b[2Jhello\n');
  await terminal.waitFor('stdout', /received 10 B/);
  sender.child.stdin.end();

  const { code, stdout } = await terminal.exited;
  expect(stdout).toContain('\\x1b[2Jhello');
  expect(stdout).not.toContain('\x1b[2J');
  expect(code).toBe(0);
});

test('a folder as input is an error, not an empty transfer', async () => {
  const words = ['-c', '"$@" < .', 'sh', process.execPath, command, 'connect', '127.0.0.1:1'];
  const { code, stderr } = await start('sh', words).exited;
  expect(stderr).toMatch(oneLine('is a folder'));
  expect(code).toBe(1);
});
