// The inspector against Wireshark's reading of the same files, and on files that its tools wrote.

import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { framesOf, unwrap } from '../../packages/inspect/test/support/captures.ts';
import { fixture, fixturePath, inspect } from '../../packages/inspect/test/support/inspect.ts';
import { temporaryFolder } from '../support/folders.ts';

import { requireProgram } from '../support/peers.ts';
import { tsharkRows } from './tshark.ts';

const keyLog = Buffer.concat(
  ['openssl', 'usrsctp', 'asconf'].map((name) => fixture(`${name}.keylog`)),
);
const OPENSSL = fixturePath('openssl.pcap');
const ASCONF = fixturePath('asconf.pcap');
const WHOLE = { sctpPackets: 424, badChecksums: 0, authChunks: 209, authVerified: 209 };

/** Runs one of Wireshark's tools, and gives the file that it wrote in place of "OUT". */
function made(context, program: string, args: string[]) {
  const out = join(temporaryFolder(), 'out');
  const path = requireProgram(context, program, 'wireshark-common');
  execFileSync(
    path,
    args.map((each) => (each === 'OUT' ? out : each)),
    { stdio: 'pipe' },
  );
  return { path: out, bytes: readFileSync(out) };
}

test('tshark agrees on each frame of the three captures, with some checksums spoiled', (context) => {
  const all = [OPENSSL, fixturePath('usrsctp.pcap'), ASCONF];
  const { path, bytes } = made(context, 'mergecap', ['-F', 'pcap', '-a', '-w', 'OUT', ...all]);
  for (const index of [5, 100, 300]) {
    const frame = framesOf(bytes)[index];
    bytes[bytes.indexOf(frame) + 14 + 20 + 8] ^= 1;
  }
  writeFileSync(path, bytes);

  const fields = [
    'frame.number',
    'sctp.checksum.status',
    'sctp.shared_key_id',
    'sctp.chunk_type',
    'sctp.retransmission',
  ];
  const rows = tsharkRows(context, path, fields);
  const { packets, summary, associations } = inspect(bytes, { keyLog });
  expect(
    packets.map(
      ({ frame, checksum, auth, chunks }) =>
        `${frame} ${checksum} ${auth?.keyId ?? ''} ${chunks.length}`,
    ),
  ).toEqual(
    rows.map(
      ([frame, status, key, types]) =>
        `${frame} ${status === '1' ? 'correct' : 'wrong'} ${key} ${types.split(',').length}`,
    ),
  );
  expect(summary.badChecksums).toBe(3);
  expect(summary.authChunks).toBe(rows.filter(([, , key]) => key !== '').length);
  const sides = associations.flatMap(({ sides }) => sides);
  expect(sides.reduce((sum, side) => sum + side.retransmissions, 0)).toBe(
    rows.filter((row) => row[4] !== '').length,
  );
});

test.for([
  ['pcapng', ['-F', 'pcapng']],
  ['pcap in nanoseconds', ['-F', 'nsecpcap']],
  ['raw IP', ['-C', '14', '-L', '-T', 'rawip']],
] as const)("editcap's %s gives the same findings", ([, args], context) => {
  const { bytes } = made(context, 'editcap', [...args, OPENSSL, 'OUT']);
  const { summary, events } = inspect(bytes, { keyLog });
  expect(summary).toEqual(WHOLE);
  expect(events).toEqual(inspect(readFileSync(OPENSSL), { keyLog }).events);
});

test('secrets that editcap embeds serve as the key log', (context) => {
  const secrets = `tls,${fixturePath('openssl.keylog')}`;
  const { bytes } = made(context, 'editcap', ['--inject-secrets', secrets, OPENSSL, 'OUT']);
  expect(inspect(bytes).summary).toEqual(WHOLE);
});

test('packets that editcap snapped are not called bad', (context) => {
  const { bytes } = made(context, 'editcap', ['-s', '96', OPENSSL, 'OUT']);
  const { summary, associations } = inspect(bytes, { keyLog });
  expect(summary).toMatchObject({ sctpPackets: 424, badChecksums: 0, authChunks: 209 });
  expect(associations).toHaveLength(11);
});

test('sections and interfaces of different link types and resolutions are read in one file', (context) => {
  const nano = made(context, 'editcap', [
    '-F',
    'nsecpcap',
    '-C',
    '14',
    '-L',
    '-T',
    'rawip',
    ASCONF,
    'OUT',
  ]);
  const merged = made(context, 'mergecap', ['-w', 'OUT', OPENSSL, nano.path]);
  const second = made(context, 'editcap', [fixturePath('usrsctp.pcap'), 'OUT']);
  const file = Buffer.concat([merged.bytes, second.bytes]);
  writeFileSync(merged.path, file);
  const { summary, packets } = inspect(file, { keyLog });
  expect(summary).toMatchObject({ sctpPackets: 424 + 32 + 329, authVerified: summary.authChunks });
  const times = tsharkRows(context, merged.path, ['frame.time_relative']);
  expect(packets.map(({ time }) => time.toFixed(6))).toEqual(
    times.map(([time]) => Number(time).toFixed(6)),
  );
});

test("text2pcap's UDP on IPv6, on ports of no meaning, is found to be SCTP", (context) => {
  const dump = join(temporaryFolder(), 'dump');
  const packets = framesOf(fixture('asconf.pcap')).map(unwrap);
  const lines = packets.map(({ from, payload }) => {
    const direction = from === packets[1].from ? 'I' : 'O';
    return `${direction}\n000000 ${payload.toString('hex').replace(/../g, '$& ')}\n`;
  });
  writeFileSync(dump, lines.join(''));
  const { bytes } = made(context, 'text2pcap', [
    '-D',
    '-6',
    'fd00::1,fd00::2',
    '-u',
    '4444,5555',
    dump,
    'OUT',
  ]);
  const { summary, associations } = inspect(bytes, { keyLog });
  expect(summary).toEqual({ sctpPackets: 32, badChecksums: 0, authChunks: 16, authVerified: 16 });
  expect(associations).toMatchObject([{ carrier: 'udp', outcome: 'closed' }]);
});
