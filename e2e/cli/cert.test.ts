import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { temporaryFolder } from '../support/folders.ts';
import { requireProgram } from '../support/peers.ts';
import { oneLine, run } from './support.ts';

test('OpenSSL accepts the certificates, for their names and in both roles', async (context) => {
  const openssl = requireProgram(context, 'openssl');
  const cwd = temporaryFolder();
  expect((await run(['cert'], '', { cwd })).code).toBe(0);
  await run(['cert', 'db.example', '10.0.0.5', '--key-type', 'ed25519'], '', { cwd });

  for (const check of [
    '-purpose sslserver -verify_hostname localhost server.pem',
    '-purpose sslclient client.pem',
    '-purpose sslserver -verify_ip 10.0.0.5 db.example.pem',
  ]) {
    const args = `verify -x509_strict -CAfile ca.pem ${check}`.split(' ');
    expect(execFileSync(openssl, args, { cwd }).toString()).toContain('OK');
  }
  for (const key of ['ca.key', 'db.example.key']) {
    expect(statSync(join(cwd, key)).mode & 0o777).toBe(0o600);
  }
});

test('nothing is replaced without --force, and the CA not even then', async () => {
  const cwd = temporaryFolder();
  const read = () => ['ca.key', 'server.key'].map((name) => readFileSync(join(cwd, name), 'utf8'));
  await run(['cert'], '', { cwd });
  const [authority, server] = read();

  expect(await run(['cert'], '', { cwd })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(oneLine('server.pem exists.*--force')),
  });
  expect((await run(['cert', 'ca', '--force'], '', { cwd })).code).toBe(2);
  expect(read()).toEqual([authority, server]);

  expect((await run(['cert', '--force'], '', { cwd })).code).toBe(0);
  expect(read()[0]).toBe(authority);
  expect(read()[1]).not.toBe(server);
});

test('a bad name leaves no files', async () => {
  const cwd = temporaryFolder();
  const { code, stderr } = await run(['cert', 'not a name'], '', { cwd });
  expect(stderr).toMatch(oneLine('no DNS name'));
  expect(code).toBe(1);
  expect(readdirSync(cwd)).toEqual([]);
});
