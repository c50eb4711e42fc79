import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ByteWriter, SealaneError } from '@sealane/wire';
import { expect, it } from 'vitest';
import { ChunkType } from '../../packages/sctp/src/packet/chunk.ts';
import { A, AUTHENTICATED, B, Pair, pattern } from '../../packages/sctp/test/support/pair.ts';
import { temporaryFolder } from '../support/folders.ts';
import { requireProgram } from '../support/peers.ts';

const LINK_TYPE_SCTP = 248;

/** Every packet of an association that meets a stale cookie, loss, a reset, silence and its end. */
function lifeOf(both, ending: 'shutdown' | 'abort') {
  const pair = new Pair({
    both: { adaptationIndication: 2, timers: { cookieLifetime: 500 }, ...both },
  });
  pair.dropNext('COOKIE ECHO');
  pair.connect().dropNext(({ data }) => data.length > 0);
  pair.a.send('lost', { ppid: 1000, maxRetransmissions: 0 });
  for (const length of [1, 2, 3, 9000])
    pair.a.send(pattern(length), { ppid: 1000, streamId: length });
  pair.a.association.resetStream(1, pair.now);
  pair.network.runFor(60_000);
  if (ending === 'shutdown') pair.a.association.shutdown(pair.now);
  else pair.a.association.abort(new SealaneError('ERR_TEST', 'enough'), pair.now);
  pair.network.runFor(100);
  return pair.log.map(({ bytes }) => bytes);
}

/** Those of one that probes its path, changes its streams, and changes its addresses. */
function changesOf() {
  const pair = new Pair({
    both: { ...AUTHENTICATED, streams: 4, maxStreams: 8, maxProbedPacketSize: 1452 },
    a: { localAddresses: [A.host] },
    b: { localAddresses: [B.host, 'fd00::2'] },
  }).connect();
  const { association } = pair.a;
  pair.a.send(pattern(20_000), { ppid: 1000 });
  association.reconfigure({ kind: 'incoming-reset', streamIds: [1] });
  association.reconfigure({ kind: 'add-incoming', count: 2 });
  for (const host of ['10.0.1.1', 'fd00::1']) {
    for (const action of ['add', 'set-primary', 'delete']) association.changeAddress(action, host);
  }
  pair.network.runFor(10_000);
  return pair.log.map(({ bytes }) => bytes);
}

function pcapOf(packets: Uint8Array[]) {
  const writer = new ByteWriter().uint32(0xa1b2c3d4).uint16(2).uint16(4).uint32(0).uint32(0);
  writer.uint32(65_535).uint32(LINK_TYPE_SCTP);
  for (const [index, packet] of packets.entries()) {
    writer.uint32(index).uint32(0).uint32(packet.length).uint32(packet.length).bytes(packet);
  }
  return writer.finish();
}

it('tshark finds every chunk type that we send well formed, and every CRC32c good', (context) => {
  const tshark = requireProgram(context, 'tshark');
  const folder = temporaryFolder(context);
  const packets = [
    ...lifeOf({ interleaving: false }, 'shutdown'),
    ...lifeOf(AUTHENTICATED, 'abort'),
    ...changesOf(),
  ];
  // One spoiled packet shows that tshark does check.
  const spoiled = packets[0].with(15, 0xff);
  const file = join(folder, 'sctp.pcap');
  writeFileSync(file, pcapOf([...packets, spoiled]));

  const fields = ['sctp.chunk_type', 'sctp.checksum.status', '_ws.malformed', '_ws.expert.message'];
  const parameters = [
    '-n',
    '-r',
    file,
    '-o',
    'sctp.checksum:CRC-32C',
    '-o',
    'sctp.tsn_analysis:FALSE',
  ];
  const rows = execFileSync(
    tshark,
    [...parameters, '-T', 'fields', ...fields.flatMap((name) => ['-e', name])],
    {
      encoding: 'utf8',
      stdio: ['ignore', 'pipe', 'ignore'],
    },
  )
    .split('\n')
    .slice(0, -1)
    .map((line) => line.split('\t'));

  expect(rows.pop()).toEqual(['1', '0', expect.stringMatching(/malformed/i), expect.any(String)]);
  expect(rows.map((row) => row.slice(1))).toEqual(packets.map(() => ['1', '', '']));
  const types = new Set(rows.flatMap(([list]) => list.split(',').map(Number)));
  expect(types).toEqual(new Set(Object.values(ChunkType)));
});
