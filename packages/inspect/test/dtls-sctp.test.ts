import { SealaneError } from '@sealane/wire';
import { describe, expect, test } from 'vitest';
import {
  CLIENT,
  createPair,
  type PairOptions,
  pattern,
  SERVER,
  VERSIONS,
} from '../../dtls-sctp/test/support/pair.ts';
import { encodeCapturedPacket, encodeCaptureHeader } from '../src/index.ts';
import { codesOf, inspect } from './support/inspect.ts';

/** A pair whose packets are captured after `isLost` has had its say. */
function capturedPair(options: PairOptions, isLost = (_datagram) => false) {
  const blocks = [encodeCaptureHeader()];
  let keyLog = '';
  const dtls = { keyLog: (line) => (keyLog += `${line}\n`) };
  const pair = createPair({ ...options, both: { ...options.both, dtls } });
  pair.network.filter = (datagram) => {
    if (isLost(datagram)) return false;
    const { from: local, to: remote, bytes: sctp } = datagram;
    const packet = { direction: 'out', layer: 'udp', local, remote, sctp } as const;
    blocks.push(encodeCapturedPacket(packet, pair.network.now));
    return true;
  };
  const read = (edit = (log: string): string | undefined => log) =>
    inspect(Buffer.concat(blocks), { keyLog: edit(keyLog) });
  return { ...pair, read };
}

/** Each side rekeys once, and then both at once, in the middle of messages. */
function converse(pair) {
  const { client, server, both, runUntil, finishRekeys } = pair;
  runUntil((side) => side.connected);
  for (const starters of [[client], [server], both]) {
    const done = client.session.stats().rekeys;
    for (const side of both) side.send(pattern(40_000));
    for (const side of starters) side.rekey();
    finishRekeys(done + 1);
  }
  client.shutdown();
  runUntil((side) => side.closed);
}

function bytesOfApplicationData(events: string[]) {
  const counts = events.map((event) => /: application data: ([\d,]+)/.exec(event)?.[1] ?? '0');
  return counts.reduce((sum, count) => sum + Number(count.replaceAll(',', '')), 0);
}

describe.for(VERSIONS)('DTLS %s over SCTP', (version) => {
  const pair = capturedPair({ version });
  converse(pair);

  test('rekeys and control messages are told, and every HMAC verifies', () => {
    const { associations, events, summary } = pair.read();
    const { rekeys } = pair.client.session.stats();
    expect(associations).toMatchObject([
      { mode: 'dtls-sctp', outcome: 'closed', remarks: [], rekeys },
    ]);
    expect(summary.authVerified).toBe(summary.authChunks);
    expect(associations[0].keys).toHaveLength(rekeys + 2);
    expect(associations[0].connections[0]).toMatchObject({ version, state: 'closed' });
    expect(events).toContain('client: control message SHUTDOWN-Request');
    expect(events).toContainEqual(expect.stringContaining('control message Ready_To_Close'));
    expect(bytesOfApplicationData(events)).toBe(240_000);
  });

  test('without a key log, the rekeys and control messages are still counted', () => {
    const [{ rekeys, controlMessages }] = pair.read().associations;
    expect(pair.read(() => undefined).associations).toMatchObject([
      { rekeys, controlMessages, remarks: [{ code: 'no-key-log' }] },
    ]);
  });

  test('a wrong secret is blamed on the key log', () => {
    const [{ remarks, outcome }] = pair.read((log) =>
      log.replace(/\w{8}$/gm, '00000000'),
    ).associations;
    expect([outcome, ...codesOf(remarks)]).toEqual(['closed', 'wrong-key-log']);
  });

  test.for([
    { seed: 1, interleaving: true, lostBefore: true },
    { seed: 4, interleaving: false, lostBefore: false },
  ])('loss and reordering hide nothing: %o', ({ seed, interleaving, lostBefore }) => {
    const lossy = capturedPair(
      {
        version,
        both: { sctp: { interleaving } },
        network: { seed, jitter: 15, loss: lostBefore ? 0 : 0.1 },
      },
      () => lostBefore && lossy.network.random.chance(0.1),
    );
    converse(lossy);
    const { associations, summary, events } = lossy.read();
    expect(associations).toMatchObject([{ outcome: 'closed', remarks: [] }]);
    expect(summary.authVerified).toBe(summary.authChunks);
    expect(bytesOfApplicationData(events)).toBe(240_000);
    expect(associations[0].sides[0][lostBefore ? 'lateChunks' : 'retransmissions']).toBeGreaterThan(
      0,
    );
  });

  test('a refused certificate is named as the cause', () => {
    const refused = capturedPair({ version });
    refused.server.judge = () => new SealaneError('ERR_CERT_UNTRUSTED', 'not trusted');
    refused.runUntil((side) => side.closed);
    const [{ outcome, remarks }] = refused.read().associations;
    expect([outcome, remarks[0].code]).toEqual(['failed', 'dtls-alert']);
    expect(remarks[0].text).toMatch(/the server .* certificate of the client/);
  });
});

test('DTLS 1.3 records are read on across more KeyUpdates than a header can number', () => {
  const pair = capturedPair({ version: '1.3' });
  pair.runUntil((side) => side.connected);
  for (let round = 0; round < 5; round++) {
    pair.client.session.updateKeys(true, pair.network.now);
    for (const side of pair.both) side.send(pattern(1000));
    pair.network.runFor(2000);
  }
  pair.client.shutdown();
  pair.runUntil((side) => side.closed);
  const { associations, events } = pair.read();
  expect(associations).toMatchObject([{ outcome: 'closed', remarks: [], rekeys: 0 }]);
  expect(events.filter((event) => event.includes('KeyUpdate'))).toHaveLength(10);
  expect(bytesOfApplicationData(events)).toBe(10_000);
});

test('an RFC 6083 renegotiation that the server asks for counts once', () => {
  const pair = capturedPair({ version: '1.2', both: { rfc6083: { policy: 'only' } } });
  pair.runUntil((side) => side.connected);
  pair.server.rekey();
  pair.finishRekeys(1);
  pair.client.shutdown();
  pair.runUntil((side) => side.closed);
  const { associations, summary } = pair.read();
  expect(associations).toMatchObject([{ outcome: 'closed', remarks: [], rekeys: 1 }]);
  expect(associations[0].connections).toHaveLength(2);
  expect(summary.authVerified).toBe(summary.authChunks);
});

test('a multihomed association that loses its first path stays one association', () => {
  const second = { client: '10.0.1.1', server: '10.0.1.2' };
  let isCut = false;
  const pair = capturedPair(
    {
      client: { sctp: { localAddresses: [CLIENT.host, second.client] } },
      server: { sctp: { localAddresses: [SERVER.host, second.server] } },
    },
    ({ from, to }) => isCut && [from, to].some(({ host }) => host.startsWith('10.0.0.')),
  );
  pair.network.attach({ ...CLIENT, host: second.client }, pair.client.host);
  pair.network.attach({ ...SERVER, host: second.server }, pair.server.host);
  pair.network.runFor(3000);
  isCut = true;
  converse(pair);
  const { associations, summary } = pair.read();
  expect(associations).toMatchObject([{ outcome: 'closed', remarks: [] }]);
  expect(associations[0].sides[1].addresses).toEqual(['10.0.0.2:9899', '10.0.1.2:9899']);
  expect(summary.authVerified).toBe(summary.authChunks);
});
