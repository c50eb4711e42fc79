import { nodeCrypto } from '@sealane/crypto/node';
import { describe, expect, type TestContext, test } from 'vitest';
import {
  type FixtureName,
  fixtureDer,
  fixturePath,
  testCredentials,
} from '../../packages/crypto/test/credentials.ts';
import type { CipherSuiteName } from '../../packages/dtls/src/index.ts';
import { type PeerOptions, ROLES, type Role } from '../../packages/dtls/test/pair.ts';
import { requireProgram } from '../support/peers.ts';
import { LOOPBACK } from '../support/sockets.ts';
import { EXPORTER_LABEL, eventually, launch, startPeer } from './outside-peer.ts';

interface Setup {
  ours?: PeerOptions;
  /** The kind of key on both sides. */
  key?: FixtureName;
  flags?: string[];
  /** Whether s_server does without our certificate. */
  trusting?: boolean;
}

async function meet(
  context: TestContext,
  role: Role,
  { ours, key = 'other', flags = [], trusting }: Setup,
) {
  const openssl = requireProgram(context, 'openssl');
  const certificate = fixturePath(key, 'cert');
  const common = [
    ...['-dtls1_2', '-cert', certificate, '-key', fixturePath(key, 'key')],
    ...['-CAfile', certificate, '-verify_return_error'],
    ...['-keymatexport', EXPORTER_LABEL, '-keymatexportlen', '64', ...flags],
  ];
  if (role === 'server') {
    const peer = await startPeer(context, role, { key, ...ours });
    const address = `${LOOPBACK}:${peer.port}`;
    const program = launch(context, openssl, ['s_client', '-connect', address, ...common]);
    return { peer, program };
  }
  const listen = ['s_server', '-accept', `${LOOPBACK}:0`, ...(trusting ? [] : ['-Verify', '1'])];
  const program = launch(context, openssl, [...listen, ...common]);
  const port = await eventually(() => Number(program.output.match(/ACCEPT .*:(\d+)\n/)![1]));
  return { peer: await startPeer(context, role, { key, ...ours }, port), program };
}

async function talk(context: TestContext, role: Role, setup: Setup) {
  const { peer, program } = await meet(context, role, setup);
  await peer.untilConnected();
  await eventually(() => expect(program.output.toLowerCase()).toContain(peer.exported()));
  peer.send('from Sealane\n');
  program.type('from OpenSSL\n');
  await eventually(() => expect(program.output).toContain('from Sealane'));
  await eventually(() => expect(peer.received).toEqual(['from OpenSSL\n']));
  expect(peer.peerChain![0]).toEqual(fixtureDer(setup.key ?? 'other', 'cert'));
  return { peer, program, security: peer.dtls.security! };
}

const SUITES: [string, CipherSuiteName, FixtureName][] = [
  ['ECDHE-ECDSA-AES128-GCM-SHA256', 'TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256', 'other'],
  ['ECDHE-ECDSA-AES256-GCM-SHA384', 'TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384', 'p384'],
  ['ECDHE-ECDSA-CHACHA20-POLY1305', 'TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256', 'other'],
  ['ECDHE-RSA-AES128-GCM-SHA256', 'TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256', 'rsa'],
  ['ECDHE-RSA-AES256-GCM-SHA384', 'TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384', 'rsa'],
  ['ECDHE-RSA-CHACHA20-POLY1305', 'TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256', 'rsa'],
];

describe.for(ROLES)('as a DTLS 1.2 %s against OpenSSL', (role) => {
  test.for(SUITES)('%s carries data and agrees on the exporter', async (row, context) => {
    const [cipher, cipherSuite, key] = row;
    const { security } = await talk(context, role, { key, flags: ['-cipher', cipher] });
    expect(security).toMatchObject({ version: '1.2', cipherSuite });
  });

  test.for(['X25519', 'P-256', 'P-384'])('exchanges keys on %s', async (group, context) => {
    const { security } = await talk(context, role, { key: 'rsa', flags: ['-groups', group] });
    expect(security.group).toBe(group);
  });

  test.for([
    ['RSA+SHA256', 'rsa_pkcs1_sha256', 'rsa'],
    ['RSA+SHA512', 'rsa_pkcs1_sha512', 'rsa'],
    ['RSA-PSS+SHA384', 'rsa_pss_rsae_sha384', 'rsa'],
    ['ECDSA+SHA256', 'ecdsa_secp256r1_sha256', 'p384'],
  ] as const)('signs and verifies with %s', async ([algorithm, scheme, key], context) => {
    const flags = ['-sigalgs', algorithm, '-client_sigalgs', algorithm];
    const { security } = await talk(context, role, { key, flags });
    expect(security.signatureScheme).toBe(scheme);
  });

  test('agrees on ALPN, and reassembles small fragments both ways', async (context) => {
    const { security } = await talk(context, role, {
      key: 'rsa',
      ours: { alpn: ['chat'], maxDatagramSize: 256 },
      flags: ['-alpn', 'other,chat', '-mtu', '300'],
    });
    expect(security.alpn).toBe('chat');
  });

  test('refuses a renegotiation', async (context) => {
    const { peer, program } = await talk(context, role, { flags: ['-msg'] });
    program.type(role === 'server' ? 'R\n' : 'r\n');
    await eventually(() => expect(program.output).toMatch(/no.renegotiation/));
    expect(peer.events.filter((event) => event === 'connected')).toHaveLength(1);
  });

  test('hears that OpenSSL does not trust its certificate', async (context) => {
    const { peer } = await meet(context, role, { ours: { key: 'client' } });
    await expect(peer.untilConnected()).rejects.toThrow('unknown_ca');
  });
});

test.for(ROLES)(
  'as a %s, agrees with OpenSSL that the client must list the curve of the server’s certificate',
  async (role, context) => {
    const only =
      role === 'server'
        ? { flags: ['-groups', 'X25519'] }
        : ({ ours: { groups: ['X25519'] } } as const);
    const { peer, program } = await meet(context, role, only);
    await expect(peer.untilConnected()).rejects.toThrow('handshake_failure');
    const complaint = role === 'server' ? 'alert handshake failure' : 'no shared cipher';
    await eventually(() => expect(program.output).toContain(complaint));
  },
);

// OpenSSL 3.0 cannot serve DTLS with such a key, not even to its own client.
test('as a server, signs and verifies with a key restricted to PSS', async (context) => {
  const { security } = await talk(context, 'server', { key: 'rsa-pss' });
  expect(security.signatureScheme).toBe('rsa_pss_pss_sha256');
});

describe('in the profile of RFC 6083, with loopback UDP in place of SCTP', () => {
  const rfc6083 = { isFallback: true, allowAnonymous: false };
  const ours = { carrier: 'sctp', rfc6083 } as const;

  async function meetForRenegotiation(context: TestContext, role: Role, setup: Setup = {}) {
    const { peer, program } = await talk(context, role, { ours, key: 'rsa', ...setup });
    const count = (type: string) => peer.events.filter((event) => event === type).length;
    const renegotiate = () => {
      peer.dtls.renegotiate(testCredentials(nodeCrypto, 'rsa'));
      peer.flush();
    };
    /** Does what `begin` does, answers OpenSSL's hello if one is due, and sends a line across. */
    const rekey = async (begin: () => void, isAsked: boolean) => {
      const [requests, handshakes] = [count('renegotiation-requested'), count('connected')];
      begin();
      if (isAsked) {
        await eventually(() => expect(count('renegotiation-requested')).toBe(requests + 1));
        renegotiate();
      }
      await eventually(() => expect(peer.error ?? count('connected')).toBe(handshakes + 1));
      peer.send(`after handshake ${handshakes}\n`);
      await eventually(() => expect(program.output).toContain(`after handshake ${handshakes}`));
    };
    const theirs = () => rekey(() => program.type(role === 'server' ? 'R\n' : 'r\n'), true);
    return { count, renegotiate, theirs, ours: () => rekey(renegotiate, role === 'server') };
  }

  test.for(ROLES)('as a %s, renegotiates from either side in turn', async (role, context) => {
    const flags = role === 'client' ? ['-client_renegotiation'] : [];
    const { ours, theirs } = await meetForRenegotiation(context, role, { flags });
    for (const rekey of [ours, theirs, theirs, ours]) await rekey();
  });

  test('s_server refuses our renegotiation by default, and can still begin its own', async (context) => {
    const { count, renegotiate, theirs } = await meetForRenegotiation(context, 'client');
    renegotiate();
    await eventually(() => expect(count('renegotiation-refused')).toBe(1));
    await theirs();
  });

  test('a HelloVerifyRequest is answered, and a server need not ask for our certificate', async (context) => {
    const { peer } = await talk(context, 'client', { ours, trusting: true });
    expect(peer.datagrams[0][13]).toBe(3);
  });
});
