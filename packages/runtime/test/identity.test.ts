import { X509Certificate } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, type TestContext, test, vi } from 'vitest';
import { openssl } from '../../pki/test/fixtures.ts';
import { createCertificateAuthority, issueCertificate, type Peer } from '../src/index.ts';
import { eventually } from './support/eventually.ts';
import {
  authority,
  chunksOf,
  clientSecurity,
  collect,
  connectTo,
  dtlsSctpPair,
  first,
  hashOf,
  KIB,
  MIB,
  SERVER_NAMES,
  startListener,
  withCode,
} from './support/pairs.ts';

const stranger = await createCertificateAuthority({ name: 'Another CA' });
const fingerprintOf = ({ cert }: { cert: string }) => new X509Certificate(cert).fingerprint256;

function revoke(context: TestContext, cert: string) {
  const { serialNumber } = new X509Certificate(cert);
  const command = 'ca -config config -gencrl -cert cert -keyfile key -md sha256 -crldays 1';
  return openssl(context, command, {
    ...authority,
    config: '[ca]\ndefault_ca = main\n[main]\ndatabase = index\n',
    index: `R\t490101000000Z\t200101000000Z\t${serialNumber}\tunknown\t/CN=client\n`,
  }).stdout;
}

test('each side learns who the other is', async () => {
  const { client, server, listener } = await dtlsSctpPair();
  expect(server.identity).toMatchObject({
    kind: 'certificate',
    name: 'client.example',
    fingerprint: fingerprintOf(clientSecurity),
  });
  expect(client).toMatchObject({
    mode: 'dtls-sctp',
    state: 'connected',
    identity: { name: 'localhost' },
    remote: { host: '127.0.0.1', port: listener.port },
    security: { version: '1.3', group: 'X25519MLKEM768' },
  });
});

test('a server from another CA, or with another name, is refused', async () => {
  const { port } = await startListener();
  await expect(connectTo(port, { ca: stranger.cert })).rejects.toMatchObject(
    withCode('ERR_CERTIFICATE_UNTRUSTED'),
  );
  await expect(connectTo(port, { servername: 'b.example' })).rejects.toMatchObject(
    withCode('ERR_CERTIFICATE_NAME_MISMATCH', 'b.example'),
  );
});

describe('a client from another CA', async () => {
  const credentials = await issueCertificate(stranger, { names: ['client.example'] });

  test('learns of its refusal from its next operation with DTLS 1.3', async () => {
    const onWarning = vi.fn();
    const listener = await startListener({ onWarning });
    const client = await connectTo(listener.port, credentials);
    client.send('secret');
    const refusal = withCode('ERR_DTLS_ALERT', 'unknown_ca|certificate');
    await expect(collect(client.messages())).rejects.toMatchObject(refusal);
    await expect(client.send('more')).rejects.toMatchObject(refusal);
    expect(await client.closed).toMatchObject({ delivered: false, error: refusal });

    await eventually(() => onWarning.mock.calls.length).toBe(1);
    expect(onWarning.mock.calls[0][0]).toMatchObject(
      withCode('ERR_CERTIFICATE_UNTRUSTED', '127.0.0.1'),
    );
    await listener.close();
    expect(await collect(listener)).toEqual([]);
  });

  test('cannot connect with DTLS 1.2', async () => {
    const { port } = await startListener({ dtlsVersions: ['1.2'] });
    await expect(connectTo(port, credentials)).rejects.toMatchObject(withCode('ERR_DTLS_ALERT'));
  });
});

test.for([
  ['sent something', ['x']],
  ['sent nothing', []],
] as const)(
  'a client that has %s and closes before a slow refusal is not told that all is well',
  async ([, messages]) => {
    const { port } = await startListener({ verify: () => sleep(150, false) });
    const client = await connectTo(port);
    for (const message of messages) await client.send(message);
    expect(await client.close()).toMatchObject({ delivered: false, error: {} });
  },
);

test('the hook runs at first and at each rekey, and its refusal ends the peer', async () => {
  const verify = vi.fn(async (_identity) => true);
  const { client, server } = await dtlsSctpPair({ server: { verify } });
  await server.rekey();
  expect(verify.mock.calls.map(([{ name }]) => name)).toEqual(['client.example', 'client.example']);
  verify.mockRejectedValue(new Error('subscription ended'));
  const refusal = withCode('ERR_CERTIFICATE_REFUSED', 'subscription ended');
  await expect(server.rekey()).rejects.toMatchObject(refusal);
  expect((await client.closed).delivered).toBe(false);
});

describe.for(['1.3', '1.2'])('rekeying with DTLS %s', (version) => {
  const dtlsVersions = [version];

  test('goes on under streamed messages in both directions at once', async () => {
    const options = { dtlsVersions, rekeyBytes: 500 * KIB };
    const { client, server } = await dtlsSctpPair({ client: options, server: options });
    const size = 3 * MIB;
    async function exchange(peer: Peer, seed: number) {
      async function* acrossRekeys() {
        for (let part = 0; part < 3; part++) {
          yield* chunksOf(size / 3, seed);
          await peer.rekey();
        }
      }
      const [hash] = await Promise.all([
        first(peer.messageStreams()).then(hashOf),
        peer.send(acrossRekeys()),
      ]);
      return hash;
    }
    const expected = async (seed: number) => {
      const part = await collect(chunksOf(size / 3, seed));
      return hashOf([...part, ...part, ...part]);
    };
    const hashes = await Promise.all([exchange(client, 1), exchange(server, 2)]);
    expect(hashes).toEqual([await expected(2), await expected(1)]);
    expect(client.stats().rekeys).toBeGreaterThanOrEqual(3);
    expect(await client.close()).toEqual({ delivered: true });
  });

  test('brings in certificates that were replaced on a live association', async () => {
    const { client, server, listener } = await dtlsSctpPair({ client: { dtlsVersions } });
    const forServer = await issueCertificate(stranger, { names: SERVER_NAMES });
    const forClient = await issueCertificate(stranger, { names: ['client.example'] });
    listener.updateCertificates({ ...forServer, ca: stranger.cert });
    client.updateCertificates({ ...forClient, ca: stranger.cert });
    await client.rekey();
    await client.send('still here');
    await first(server.messages());
    expect(client.identity.fingerprint).toBe(fingerprintOf(forServer));
    expect(server.identity.fingerprint).toBe(fingerprintOf(forClient));
    const newcomer = await connectTo(listener.port, { ...forClient, ca: stranger.cert });
    expect(newcomer.identity.fingerprint).toBe(fingerprintOf(forServer));
  });

  test('cuts off a peer that has been revoked', async (context) => {
    const { client, server, listener } = await dtlsSctpPair({ client: { dtlsVersions } });
    listener.updateCertificates({ crl: revoke(context, clientSecurity.cert) });
    client.rekey();
    expect((await server.closed).error).toMatchObject(withCode('ERR_CERTIFICATE_REVOKED'));
    expect((await client.closed).delivered).toBe(false);
  });

  test('cuts off a peer whose identity has changed', async () => {
    const { client, server } = await dtlsSctpPair({ client: { dtlsVersions } });
    client.updateCertificates(await issueCertificate(authority, { names: ['admin.example'] }));
    client.rekey();
    expect((await server.closed).error?.code).toBe('ERR_DTLS_SCTP_IDENTITY_CHANGED');
    expect(server.identity.name).toBe('client.example');
  });
});

test.for([{ rekeyInterval: 50 }, { rekeyBytes: 100 * KIB }])(
  '%j starts a rekey',
  async (client) => {
    const peers = await dtlsSctpPair({ client });
    await peers.client.send(new Uint8Array(200 * KIB));
    await eventually(() => peers.server.stats().rekeys).toBeGreaterThan(0);
  },
);

test('a peer does not outlive its certificate', async () => {
  const days = 3 / 86_400;
  const client = await issueCertificate(authority, { names: ['client.example'], days });
  const listener = await startListener();
  // The client's clock is behind, so that it is the server that has to notice.
  const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() - 10_000);
  const connecting = connectTo(listener.port, client);
  clock.mockRestore();
  await connecting;
  const server = await first(listener);
  expect((await server.closed).error?.code).toMatch(/CERTIFICATE_EXPIRED$/);
});

test('an update that fails changes nothing', async () => {
  const { client, listener } = await dtlsSctpPair();
  const update = () => listener.updateCertificates({ key: clientSecurity.key, ca: stranger.cert });
  expect(update).toThrow(expect.objectContaining(withCode('ERR_KEY_MISMATCH')));
  expect(() => listener.updateCertificates({ crls: '' } as any)).toThrow('unknown option crls');
  await client.rekey();
  expect(await client.close()).toEqual({ delivered: true });
});
