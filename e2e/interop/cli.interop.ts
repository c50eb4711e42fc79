import { connect, listen } from '@sealane/runtime';
import { describe, expect, onTestFinished, test } from 'vitest';
import { command, sealane } from '../cli/support.ts';
import { start as startProgram } from '../support/processes.ts';
import {
  encapsulateTo,
  files,
  GUEST,
  GUEST_UDP_PORT,
  HOST,
  nextPort,
  security,
  startInGuest,
  useGuest,
} from './support/guest.ts';
import { echoPeer, expectEcho, first, openssl, serveInGuest } from './support/meeting.ts';

useGuest();

const certificates = () => `-cert ${files.cert} -key ${files.key} -CAfile ${files.ca}`;
const ourCertificates = () => `--cert ${files.cert} --key ${files.key} --ca ${files.ca}`;
const start = (line: string) => sealane(line.split(' '));

test("listen takes s_server's place, with its command line", async () => {
  const port = nextPort();
  const flags = `-accept ${port} -dtls1_2 -sctp -sctp_label_bug -Verify 1 ${certificates()}`;
  const listener = start(`listen ${flags} --once --echo -v`);
  await listener.waitFor('stderr', /listening on SCTP port/);
  const linux = startInGuest(openssl('-sctp_label_bug')('client', HOST, port));
  linux.input.write('hello\n');
  await linux.waitFor(/^hello$/m);
  linux.input.end();
  const { code, stdout, stderr } = await listener.exited;
  expect(stderr).toMatch(/linux.example .* mode rfc6083, messages up to 16384 bytes/);
  expect([code, stdout]).toEqual([0, 'hello\n']);
});

test("connect takes s_client's place, and cuts its input into messages that fit", async () => {
  const port = nextPort();
  const linux = await serveInGuest(openssl(), GUEST, port);
  const client = start(`connect -connect ${GUEST}:${port} -dtls1_2 -sctp ${certificates()}`);
  client.child.stdin.end(`<${'x'.repeat(100_000)}>`);
  expect(await client.exited).toEqual({ code: 0, stdout: '', stderr: '' });
  await linux.waitFor(/<x{100000}>/);
});

test.each([
  ['refuses one', '', /before the handshake/, ''],
  ['marks one that it may take', ' --rfc6083-allow-plaintext', /came unprotected/, 'plain\n'],
])('of plain messages before the handshake, listen %s', async (_name, optIn, said, stdout) => {
  const port = nextPort();
  const listener = start(`listen -accept ${port} -sctp ${certificates()}${optIn}`);
  await listener.waitFor('stderr', /listening/);
  startInGuest(echoPeer('-d linux -p')('client', HOST, port));
  await listener.waitFor('stderr', said);
  listener.child.kill();
  expect((await listener.exited).stdout).toBe(stdout);
});

describe.each(['raw', 'udp'])('a plain kernel program on %s, through the tunnel,', (transport) => {
  async function startTunnel(ends: string, sctpPort: number) {
    const plain = transport === 'raw' ? '--plain-transport raw' : `--plain-sctp-port ${sctpPort}`;
    const tunnel = start(`tunnel ${ends} ${plain} ${ourCertificates()}`);
    return Number((await tunnel.waitFor('stderr', /listening .* port (\d+)/))[1]);
  }

  async function asServer(flags: string) {
    const sctpPort = nextPort();
    const linux = await serveInGuest(echoPeer(flags), GUEST, sctpPort);
    const target = `${GUEST}:${transport === 'raw' ? sctpPort : GUEST_UDP_PORT}`;
    const port = await startTunnel(`--listen ${HOST}:0 --plain-connect ${target}`, sctpPort);
    return { linux, peer: await connect({ host: HOST, port, ...security }) };
  }

  async function asClient(flags: string) {
    const sctpPort = nextPort();
    const listener = await listen({ host: HOST, port: 0, ...security });
    onTestFinished(() => listener.close());
    const entrance = `${HOST}:${transport === 'raw' ? sctpPort : 0}`;
    const ends = `--plain-listen ${entrance} --connect ${HOST}:${listener.port}`;
    const port = await startTunnel(ends, sctpPort);
    if (transport === 'udp') await encapsulateTo(port);
    const linux = startInGuest(echoPeer(flags)('client', HOST, sctpPort));
    return { linux, peer: await first(listener) };
  }

  test.each([
    ['serves a secure client, whose close it sees', asServer, ''],
    ['reaches a secure server, which sees its close', asClient, '-n 3'],
  ])('%s', async (_name, join, flags) => {
    const { peer, linux } = await join(flags);
    await expectEcho(peer, linux, 1, { stream: 15, ppid: 46 });
    await expectEcho(peer, linux, 16_385, { stream: 1, ppid: 60, ordered: false });
    await expectEcho(peer, linux, 500_000, { ppid: 2 ** 32 - 1 });
    if (!flags) void peer.close();
    expect(await peer.closed).toEqual({ delivered: true });
    expect(await linux.exited).toBe(0);
  });

  if (transport === 'raw') {
    test('passes its abort on', async () => {
      const { peer, linux } = await asServer('-n 1 -k');
      await expectEcho(peer, linux, 1);
      expect((await peer.closed).error?.message).toContain('abort');
    });
  }
});

test('the tunnel joins a plain kernel client to an RFC 6083 server, both on raw IP', async () => {
  const [plainPort, securePort] = [nextPort(), nextPort()];
  const server = await serveInGuest(openssl(), GUEST, securePort);
  const plain = `--plain-listen ${HOST}:${plainPort} --plain-transport raw`;
  const secure = `--connect ${GUEST}:${securePort} --transport raw --rfc6083 only`;
  const tunnel = start(`tunnel ${plain} ${secure} ${ourCertificates()} -v`);
  await tunnel.waitFor('stderr', /listening/);
  const client = startInGuest(echoPeer()('client', HOST, plainPort));
  await tunnel.waitFor('stderr', /joined.*mode rfc6083/);
  await server.waitFor('CIPHER is');
  server.input.write('there and back\n');
  await client.waitFor('15 bytes');
  await server.waitFor('there and back\n');
});

test('the tunnel finds at once that it may not reach its target on raw IP', async () => {
  const ends = `--listen ${HOST}:0 --plain-connect ${GUEST}:${nextPort()} --plain-transport raw`;
  const unprivileged = [
    '--bounding-set=-net_raw',
    '--inh-caps=-net_raw',
    process.execPath,
    command,
  ];
  const words = `tunnel ${ends} ${ourCertificates()}`.split(' ');
  const { code, stderr } = await startProgram('setpriv', [...unprivileged, ...words]).exited;
  expect([code, stderr]).toEqual([1, expect.stringContaining('CAP_NET_RAW')]);
});
