import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { beforeEach, expect, type TestContext, test } from 'vitest';
import { requireAddon } from '../../packages/native/test/support.ts';
import { makeCertificates } from '../cli/support.ts';
import { requireProgram } from '../support/peers.ts';
import type { Started } from '../support/processes.ts';
import { createNamespaces } from './namespaces.ts';

const PEER = fileURLToPath(new URL('raw-peer.js', import.meta.url));
const IPV4 = ['10.9.0.1', '10.9.0.2'] as const;
const IPV6 = ['fd09::1', 'fd09::2'] as const;
const Chunk = { init: 1, abort: 6, shutdownComplete: 14, auth: 15 };

beforeEach(requireAddon);

async function setUp(context: TestContext) {
  const { near, far } = createNamespaces(context, [IPV4, IPV6]);
  const { folder } = await makeCertificates();
  const peer = (role: string, options: object) => [
    process.execPath,
    PEER,
    role,
    folder,
    JSON.stringify(options),
  ];
  return { near, far, folder, peer };
}

async function firstLine(program: Started) {
  return JSON.parse((await program.waitFor('stdout', /^.*(?=\n)/))[0]);
}

test('two listeners and their clients share hosts over IPv4 and IPv6, and tshark finds plain SCTP', async (context) => {
  const tshark = requireProgram(context, 'tshark');
  const { near, far, folder, peer } = await setUp(context);
  const file = join(folder, 'raw.pcapng');
  const capture = far.start([
    requireProgram(context, 'dumpcap', 'tshark'),
    '-B',
    '32',
    '-i',
    'any',
    '-w',
    file,
  ]);
  await capture.waitFor('stderr', /File: /);

  const listeners = [3868, 0].map((port) => far.start(peer('listen', { port, maxPathMtu: 1500 })));
  const ports = (await Promise.all(listeners.map(firstLine))).map(({ port }) => port);
  expect(ports[0]).toBe(3868);
  for (const [index, [ours, host]] of [IPV4, IPV6].entries()) {
    const port = ports[index];
    const options = { host, port, maxPathMtu: 1500, untilPacketSize: 1460 };
    const seen = await firstLine(near.start(peer('connect', options)));
    expect(seen).toEqual({
      remote: { host, port },
      tapped: {
        layer: 'raw',
        local: { host: ours, port: expect.toSatisfy((own) => own >= 49_152) },
      },
      isIntact: true,
      packetSize: 1460,
      delivered: true,
    });
    expect(listeners[index].text('stdout')).toContain(JSON.stringify(seen.tapped.local));
  }

  // Nobody has this port, and so nobody answers. It also gives the capture time to catch up.
  const unanswered = near.start(peer('connect', { host: IPV4[1], port: 9, connectTimeout: 1200 }));
  expect(await firstLine(unanswered)).toEqual({
    code: 'ERR_CONNECT_TIMEOUT',
    message: expect.stringMatching(/no answer from 10.9.0.2:9.*IP protocol 132/),
  });
  capture.child.kill();
  await once(capture.child, 'close');

  const fields =
    'frame.protocols sctp.dstport sctp.checksum.status sctp.chunk_type ipv6.plen ip.flags.df';
  const packets = execFileSync(
    tshark,
    [
      '-r',
      file,
      '-n',
      '-o',
      'sctp.checksum:CRC-32C',
      '-Y',
      'sctp or udp',
      '-T',
      'fields',
      ...fields.split(' ').flatMap((field) => ['-e', field]),
    ],
    { encoding: 'utf8', stdio: 'pipe', maxBuffer: 2 ** 26 },
  )
    .split('\n')
    .filter(Boolean)
    .map((line) => line.split('\t'));
  const distinct = (column: number, of = packets) =>
    [...new Set(of.map((packet) => packet[column]))].sort();
  const chunkTypes = (of = packets) => distinct(3, of).join().split(',').map(Number);
  expect(distinct(0).filter((layers) => !/ethertype:ip(v6)?:sctp/.test(layers))).toEqual([]);
  expect(distinct(2), 'every checksum is good').toEqual(['1']);
  expect(chunkTypes()).toEqual(expect.arrayContaining([Chunk.auth, Chunk.shutdownComplete]));
  expect(chunkTypes()).not.toContain(Chunk.abort);
  expect(chunkTypes(packets.filter(([, port]) => port === '9'))).toEqual([Chunk.init]);
  expect(Math.max(...distinct(4).map(Number)), 'the largest IPv6 payload').toBe(1460);
  expect(distinct(5), "IPv4's don't-fragment bit").toEqual(['', '1']);
});

test('a port is one process’s in its namespace, and is free again when that is killed', async (context) => {
  const { near, far, peer } = await setUp(context);
  const listen = peer('listen', { port: 3868 });
  const holder = far.start(listen);
  await firstLine(holder);
  expect(await Promise.all([far.start(listen), near.start(listen)].map(firstLine))).toEqual([
    { code: 'ERR_ADDRESS_IN_USE', message: expect.stringContaining('SCTP port 3868 is in use') },
    { port: 3868 },
  ]);
  holder.child.kill('SIGKILL');
  await holder.exited;
  expect(await firstLine(far.start(listen))).toEqual({ port: 3868 });
});

test.for(['listen', 'connect'])(
  '%s says what raw IP needs, where something is missing',
  async (role, context) => {
    const setpriv = requireProgram(context, 'setpriv', 'util-linux');
    const { near, folder, peer } = await setUp(context);
    const command = peer(role, { host: IPV4[role === 'listen' ? 0 : 1], port: 3868 });
    // What a kernel lists once its SCTP module is loaded, seen by this one process.
    writeFileSync(
      join(folder, 'protocols'),
      'protocol  size sockets\nSCTPv6    1656      0\nSCTP      1496      0\n',
    );
    const showModule = [
      'unshare',
      '--mount',
      'sh',
      '-c',
      'mount --bind "$0" /proc/$$/net && exec "$@"',
      folder,
    ];

    const attempts = [
      near.start([setpriv, '--bounding-set=-net_raw', '--inh-caps=-net_raw', ...command]),
      near.start(command, { env: { ...process.env, SEALANE_NATIVE: '0' } }),
      near.start([...showModule, ...command]),
    ];
    expect(await Promise.all(attempts.map(firstLine))).toEqual([
      { code: 'ERR_RAW_NOT_PERMITTED', message: expect.stringMatching(/CAP_NET_RAW.*UDP/) },
      {
        code: 'ERR_RAW_NEEDS_ADDON',
        message: expect.stringMatching(/SEALANE_NATIVE=0.*unset.*UDP/),
      },
      { code: 'ERR_RAW_KERNEL_SCTP', message: expect.stringMatching(/modprobe -r sctp.*UDP/) },
    ]);
    for (const { exited } of attempts) expect((await exited).code).toBe(0);
  },
);
