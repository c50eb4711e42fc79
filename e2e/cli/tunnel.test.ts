import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect, listen, type Peer } from '@sealane/runtime';
import { expect, onTestFinished, test } from 'vitest';
import { Command, startUsrsctp } from '../sctp/usrsctp-peer.ts';
import { makeCertificates, oneLine, run, sealane } from './support.ts';

const host = '127.0.0.1';
const USRSCTP = { host, interleaving: true, auth: false };

function securityIn(folder: string, name: string) {
  const [cert, key, ca] = [`${name}.pem`, `${name}.key`, 'ca.pem'].map((file) =>
    readFileSync(join(folder, file)),
  );
  return { cert, key, ca };
}

async function startTunnel(flags: string[]) {
  const tunnel = sealane(['tunnel', '-v', ...flags]);
  const [, port] = await tunnel.waitFor('stderr', /listening .* UDP port (\d+)/);
  return { ...tunnel, port: Number(port) };
}

async function echoThenClose(peer: Peer) {
  const messages = peer.messages();
  for (const [stream, size] of [1, 16_385, 200_000].entries()) {
    const terms = { stream, ppid: 46 + stream, ordered: stream !== 1 };
    const data = Buffer.alloc(size, `stream ${stream}`);
    await peer.send(data, terms);
    const { value } = await messages.next();
    expect({ ...value, data: data.equals(value.data) }).toMatchObject({ ...terms, data: true });
  }
  await peer.send('last', { ppid: Command.shutdown });
  expect((await messages.next()).value.ppid).toBe(Command.shutdown);
  expect(await peer.closed).toEqual({ delivered: true });
}

test('tunnel stands in front of a usrsctp server, and stops at SIGTERM', async (context) => {
  const { folder, server } = await makeCertificates();
  const usrsctp = await startUsrsctp(context, { ...USRSCTP, remotePort: 0 });
  const ends = ['--listen', `${host}:0`, '--plain-connect', `${host}:${usrsctp.port}`];
  const tunnel = await startTunnel([...ends, ...server]);
  await echoThenClose(await connect({ host, port: tunnel.port, ...securityIn(folder, 'client') }));
  expect(await usrsctp.exitCode).toBe(0);

  await tunnel.waitFor('stderr', /joined, .* mode dtls-sctp.*\n.*: closed\n/);
  tunnel.child.kill('SIGTERM');
  expect((await tunnel.exited).code).toBe(0);
});

test('tunnel takes a usrsctp client to a secure server', async (context) => {
  const { folder, client } = await makeCertificates();
  const listener = await listen({ host, port: 0, ...securityIn(folder, 'server') });
  onTestFinished(() => listener.close());
  const ends = ['--plain-listen', '0', '--connect', `${host}:${listener.port}`];
  const tunnel = await startTunnel([...ends, ...client]);
  const usrsctp = await startUsrsctp(context, { ...USRSCTP, remotePort: tunnel.port });
  await echoThenClose((await listener[Symbol.asyncIterator]().next()).value);
  expect(await usrsctp.exitCode).toBe(0);
});

test('tunnel finds a wrong key before it has a client', async () => {
  const { folder, client } = await makeCertificates();
  const ends = ['--plain-listen', '0', '--connect', `${host}:1`];
  const { code, stderr } = await run(['tunnel', ...ends, ...client, '--key', `${folder}/ca.key`]);
  expect(stderr).toMatch(oneLine('key'));
  expect(code).toBe(1);
});
