import { describe, expect, type TestContext, test } from 'vitest';
import { type FixtureName, fixturePath } from '../../packages/crypto/test/credentials.ts';
import { requireProgram } from '../support/peers.ts';
import { LOOPBACK } from '../support/sockets.ts';
import { EXPORTER_LABEL, eventually, launch, startPeer } from './outside-peer.ts';

function flagsFor(key: FixtureName, priority: string) {
  const certificate = fixturePath(key, 'cert');
  return [
    ...['--udp', '--x509certfile', certificate, '--x509keyfile', fixturePath(key, 'key')],
    ...['--x509cafile', certificate, '--priority', `NORMAL:${priority}`],
    ...['--keymatexport', EXPORTER_LABEL, '--keymatexportsize', '64'],
  ];
}

const CASES: [string, FixtureName, string][] = [
  ['AES-128-GCM', 'other', 'ECDSA_WITH_AES_128_GCM'],
  ['AES-256-GCM', 'p384', 'ECDSA_WITH_AES_256_GCM'],
  ['CHACHA20-POLY1305', 'ed25519', 'ECDSA_WITH_CHACHA20'],
  ['AES-128-GCM', 'rsa', 'RSA_WITH_AES_128_GCM'],
  ['AES-256-GCM', 'rsa', 'RSA_WITH_AES_256_GCM'],
  ['CHACHA20-POLY1305', 'rsa', 'RSA_WITH_CHACHA20'],
];

// Only as the server: gnutls-serv cannot be told to listen on loopback alone.
describe('as a DTLS 1.2 server against GnuTLS', () => {
  async function talk(
    context: TestContext,
    key: FixtureName,
    priority: string,
    more: string[] = [],
  ) {
    const client = requireProgram(context, 'gnutls-cli', 'gnutls-bin');
    const peer = await startPeer(context, 'server', { key });
    const program = launch(context, client, [
      ...flagsFor(key, priority),
      ...['--verify-hostname', `${key}.test`, ...more, '--port', `${peer.port}`, LOOPBACK],
    ]);
    await peer.untilConnected();
    peer.send('from Sealane\n');
    program.type('from GnuTLS\n');
    await eventually(() => expect(program.output).toContain('from Sealane'));
    await eventually(() => expect(peer.received).toEqual(['from GnuTLS\n']));
    return { peer, program };
  }

  test.for(CASES)(
    '%s with the %s key agrees on the exporter',
    async ([cipher, key, suite], context) => {
      const { peer, program } = await talk(context, key, `-CIPHER-ALL:+${cipher}`);
      expect(peer.dtls.security!.cipherSuite).toContain(suite);
      expect(program.output).toContain(peer.exported());
      expect(program.output).toContain('extended master secret, safe renegotiation');
    },
  );

  test('works on datagrams without the extended master secret, but exports nothing', async (context) => {
    const { peer, program } = await talk(context, 'other', '%NO_SESSION_HASH');
    expect(program.output).not.toContain('extended master secret');
    expect(peer.exported).toThrow('extended master secret');
  });

  test('keeps to the record size limit (RFC 8449)', async (context) => {
    const { peer } = await talk(context, 'other', '%SAFE_RENEGOTIATION', ['--recordsize', '512']);
    expect(peer.dtls.maxPlaintext).toBe(512);
  });
});
