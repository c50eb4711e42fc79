import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, type TestContext, test, vi } from 'vitest';
import {
  type FixtureName,
  fixtureDer,
  fixturePath,
} from '../../packages/crypto/test/credentials.ts';
import { decodeAck, PendingAcks } from '../../packages/dtls/src/handshake/flights/acks.ts';
import { recordConnectionIdOffset } from '../../packages/dtls/src/index.ts';
import { bytesOf, type PeerOptions, ROLES, type Role } from '../../packages/dtls/test/pair.ts';
import { missingPeer, peerCache } from '../support/peers.ts';
import { freeUdpPort, LOOPBACK } from '../support/sockets.ts';
import { eventually, launch, startPeer } from './outside-peer.ts';

const FOLDER = join(peerCache, 'wolfssl');
const HELLO_RETRY_RANDOM = Buffer.from('cf21ad74e59a6111', 'hex');

interface Setup {
  ours?: PeerOptions;
  /** The kind of key on both sides. */
  key?: FixtureName;
  flags?: string[];
  updateOurKeys?: boolean;
  passes?: Parameters<typeof startPeer>[4];
}

/** wolfSSL's example client writes one message, and its example server answers one. */
async function talk(context: TestContext, role: Role, setup: Setup) {
  const { ours, key = 'other', flags = [] } = setup;
  const binary = join(FOLDER, role === 'client' ? 'server' : 'client');
  if (!existsSync(binary)) missingPeer(context, 'run e2e/dtls/build-wolfssl.sh');
  const certificate = fixturePath(key, 'cert');
  // This wolfSSL takes Connection IDs of two bytes at most, and no ClientHello in fragments.
  const options = { key, connectionId: bytesOf('us'), maxDatagramSize: 1600, ...ours };
  const run = (port: number, ...more: string[]) =>
    launch(
      context,
      binary,
      [
        ...['-u', '-v', '4', '-p', `${port}`, '--cid', 'w', ...more, ...flags],
        ...['-c', certificate, '-k', fixturePath(key, 'key'), '-A', certificate],
      ],
      FOLDER,
    );

  const serverPort = role === 'client' ? await freeUdpPort() : undefined;
  // A hello that comes before the server listens is simply sent again.
  const server = serverPort === undefined ? undefined : run(serverPort, '-F');
  const peer = await startPeer(context, role, options, serverPort, setup.passes);
  const program = server ?? run(peer.port, '-h', LOOPBACK);

  await peer.untilConnected();
  if (setup.updateOurKeys) {
    peer.dtls.updateKeys(true, performance.now());
    peer.flush();
    await eventually(() => expect(peer.events).toContain('keys-updated'));
  }
  if (role === 'server') await eventually(() => expect(peer.received).toHaveLength(1));
  peer.send('from Sealane');
  if (flags.includes('-U')) {
    // After its KeyUpdate, the server reads once more.
    await eventually(() => expect(peer.received).toHaveLength(1));
    peer.send('from Sealane again');
  }
  await eventually(() => expect(program.exitCode).toBe(0));
  await eventually(() => expect(peer.events).toContain('close-notify'));

  expect(program.output).toContain('from Sealane');
  expect(peer.received.join()).toContain(role === 'client' ? 'I hear you' : 'hello wolfssl');
  expect(peer.peerChain![0]).toEqual(fixtureDer(key, 'cert'));
  expect(peer.dtls.security!.version).toBe('1.3');
  return { peer, program, security: peer.dtls.security! };
}

describe.for(ROLES)('as a DTLS 1.3 %s against wolfSSL', (role) => {
  test.for([
    ['TLS13-AES128-GCM-SHA256', 'TLS_AES_128_GCM_SHA256'],
    ['TLS13-AES256-GCM-SHA384', 'TLS_AES_256_GCM_SHA384'],
    ['TLS13-CHACHA20-POLY1305-SHA256', 'TLS_CHACHA20_POLY1305_SHA256'],
  ])('%s carries data under Connection IDs', async ([cipher, cipherSuite], context) => {
    const ours = { groups: ['X25519', 'P-256'] } as const;
    const { peer, program, security } = await talk(context, role, { ours, flags: ['-l', cipher] });
    expect(security.cipherSuite).toBe(cipherSuite);
    expect(program.output).toContain('CID extension was negotiated');
    const last = peer.datagrams.at(-1)!;
    expect(recordConnectionIdOffset(last)).toBe(1);
    expect(last.subarray(1, 3)).toEqual(bytesOf('us'));
  });

  test.for(['rsa', 'p384', 'ed25519'] as const)(
    'authenticates with a %s key',
    async (key, context) => {
      const { security } = await talk(context, role, { key, ours: { groups: ['P-256'] } });
      expect(security.signatureScheme).toContain(key === 'p384' ? 'secp384r1' : key);
    },
  );

  test('passes over the versions and groups that only one side has', async (context) => {
    const { security } = await talk(context, role, {});
    expect(['X25519', 'P-256']).toContain(security.group);
  });

  test('changes group by a HelloRetryRequest', async (context) => {
    const ours = { groups: role === 'client' ? ['X25519MLKEM768', 'P-384'] : ['P-384'] } as const;
    const { peer, security } = await talk(context, role, { ours });
    expect(security.group).toBe('P-384');
    if (role === 'client')
      expect(Buffer.from(peer.datagrams[0]).includes(HELLO_RETRY_RANDOM)).toBe(true);
  });

  test('follows wolfSSL’s KeyUpdate', async (context) => {
    const flags = [role === 'client' ? '-U' : '-I'];
    const { peer } = await talk(context, role, { ours: { groups: ['P-256'] }, flags });
    expect(peer.dtls.stats().keyUpdatesReceived).toBe(1);
  });

  test('has its own KeyUpdate acknowledged and answered', async (context) => {
    const { peer } = await talk(context, role, {
      ours: { groups: ['P-256'] },
      updateOurKeys: true,
    });
    expect(peer.dtls.stats()).toMatchObject({ keyUpdatesSent: 1, keyUpdatesReceived: 1 });
  });
});

test('wolfSSL takes an ACK that repeats the records of a lost one (RFC 9147 §7.1)', async (context) => {
  const take = vi.spyOn(PendingAcks.prototype, 'take');
  context.onTestFinished(() => take.mockRestore());
  let repeats = 0;
  let earlierAcks = 0;
  // Our ACK of wolfSSL's last flight is lost, and only one record of each repeat reaches us.
  const passes = (direction: 'in' | 'out', { connected }: { connected: boolean }) => {
    if (!connected) return true;
    if (direction === 'out') return repeats > 0;
    if (repeats === 0) earlierAcks = take.mock.calls.length;
    return repeats++ === 0 || repeats > 3;
  };
  await talk(context, 'server', { ours: { groups: ['P-256'] }, passes });
  const [lost, second] = take.mock.results
    .slice(earlierAcks - 1)
    .map(({ value }) => decodeAck(value));
  expect(second).toEqual([...lost, expect.anything()]);
});
