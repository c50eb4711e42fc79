import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { makeCertificates, oneLine, run, sealane } from './support.ts';

async function startListener(flags: string[]) {
  const listener = sealane(['listen', '-accept', '127.0.0.1:0', '-v', ...flags]);
  const [, port] = await listener.waitFor('stderr', /listening on UDP port (\d+)/);
  return { ...listener, address: `127.0.0.1:${port}` };
}

test("two ends with OpenSSL's flags, and keys in their -cert files, do not fall back", async () => {
  const { folder } = await makeCertificates();
  const read = (name: string) => readFileSync(join(folder, name), 'utf8');
  function flagsOf(name: string) {
    const both = join(folder, `${name}.both`);
    const pem = `\ufeff${read(`${name}.key`)}${read(`${name}.pem`)}`;
    writeFileSync(both, pem, name === 'client' ? 'utf16le' : 'utf8');
    const trust = ['-CAfile', join(folder, 'ca.pem')];
    return ['--transport', 'udp', '-dtls1_2', '-sctp', '-cert', both, ...trust];
  }
  const keyLog = ['-keylogfile', join(folder, 'keys')];
  const listener = await startListener([...flagsOf('server'), '-Verify', '1', '--once', ...keyLog]);
  const input = 'x'.repeat(50_000);
  const flags = ['-connect', listener.address, '--one-message', ...flagsOf('client')];
  expect(await run(['connect', ...flags], input)).toMatchObject({ code: 0 });
  const { stdout, stderr } = await listener.exited;
  expect(stdout === input).toBe(true);
  expect(stderr).toMatch(/DTLS 1\.2.* mode dtls-sctp, messages of any size/);
  expect(read('keys')).toMatch(/^CLIENT_RANDOM /);
});

test('connect cuts its input to fit RFC 6083, unless it is to be one message', async () => {
  const { server, client } = await makeCertificates();
  const listener = await startListener([...server, '--rfc6083', 'allow', '--sctp-port', '3868']);
  const flags = [
    'connect',
    listener.address,
    ...client,
    '--rfc6083',
    'only',
    '--sctp-port',
    '3868',
  ];

  const refused = await run([...flags, '--one-message'], 'x'.repeat(16_385));
  expect(refused.stderr).toMatch(oneLine('16384 bytes.*--one-message'));
  expect(refused.code).toBe(1);
  expect(await run([...flags, '--one-message'], 'y'.repeat(16_384))).toMatchObject({ code: 0 });
  expect(await run(flags, 'z'.repeat(100_000))).toMatchObject({ code: 0 });

  await listener.waitFor('stdout', /^y{16384}z{100000}$/);
  expect(listener.text('stderr')).toContain('mode rfc6083, messages up to 16384 bytes');
});

test.each([
  ['listen', '-accept -cert -key -CAfile -Verify -dtls1_2 -sctp -sctp_label_bug -keylogfile'],
  ['connect', '-connect -cert -key -CAfile -dtls1_2 -sctp -sctp_label_bug -keylogfile'],
])("%s --help shows OpenSSL's spellings", async (name, spellings) => {
  const { stdout } = await run([name, '--help']);
  expect(stdout.match(/(?<=^ {2})-\w{2,}/gm)).toEqual(spellings.split(' '));
});
