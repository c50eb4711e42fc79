import { toHex } from '@sealane/wire';
import { describe, expect, test } from 'vitest';
import { fixtureDer } from '../../crypto/test/credentials.ts';
import { CIPHER_SUITES, GROUPS } from '../src/algorithms.ts';
import { ExtensionType, RECORD_SIZE_LIMIT } from '../src/handshake/messages/extensions.ts';
import { type DtlsOptions, recordConnectionIdOffset } from '../src/index.ts';
import { editClientHello, misbehave } from './misbehave.ts';
import {
  bytesOf,
  fromHex,
  Pair,
  type PairOptions,
  Peer,
  type PeerOptions,
  seededCrypto,
  VERSIONS,
} from './pair.ts';

function talk(options: PairOptions) {
  const pair = new Pair(options).connect();
  expect(pair.exchange()).toEqual(['ping', 'pong']);
  return pair;
}

test('by default it is DTLS 1.3 with X25519MLKEM768, and each side sees the other’s chain', () => {
  const { client, server } = talk({ both: { groups: undefined, verifyAddress: undefined } });
  const expected = {
    version: '1.3',
    cipherSuite: 'TLS_AES_128_GCM_SHA256',
    group: 'X25519MLKEM768',
  };
  expect(client.dtls.security).toMatchObject(expected);
  expect(server.dtls.security).toMatchObject(expected);
  expect(client.peerChain).toEqual([fixtureDer('server', 'cert')]);
  expect(server.peerChain).toEqual([fixtureDer('client', 'cert')]);
  expect(client.events).toEqual(['exporter-ready', 'verify-certificate', 'connected', 'data']);
});

test.for([
  ['may meet DTLS 1.2', {}, 1],
  ['has only DTLS 1.3', { versions: ['1.3'] }, 2],
  ['expects DTLS 1.3', { expectsDtls13: true }, 2],
] as const)(
  'a client that %s gets ML-KEM, and splits its hello only for DTLS 1.3',
  ([, options, datagrams]) => {
    const first = new Peer('client', { groups: undefined, ...options });
    first.dtls.start(0);
    expect(first.poll()).toHaveLength(datagrams);
    const { client } = talk({ both: { groups: undefined }, client: options });
    expect(client.dtls.security?.group).toBe('X25519MLKEM768');
  },
);

test.for(['client', 'server'])('a %s with only DTLS 1.2 meets a peer that has both', (role) => {
  expect(talk({ [role]: { versions: ['1.2'] } }).client.dtls.security!.version).toBe('1.2');
});

test.for(CIPHER_SUITES)('$name works between the two providers', ({ name, version, keyTypes }) => {
  const { server } = talk({
    client: { cipherSuites: [name], crypto: seededCrypto(1) },
    server: { key: keyTypes.includes('P-256') ? 'server' : 'rsa' },
  });
  expect(server.dtls.security).toMatchObject({ version, cipherSuite: name });
});

test('a server takes a share that is there over a group that it likes more', () => {
  const { server, network } = talk({
    client: { groups: ['P-256', 'P-384', 'X25519'] },
    server: { groups: ['P-384', 'X25519'] },
  });
  expect(server.dtls.security!.group).toBe('X25519');
  expect(network.packetCount).toBe(4);
});

test('a server asks for a share that is missing (RFC 9846 §4.2.4)', () => {
  const { client, network } = talk({ server: { groups: ['P-256'] } });
  expect(client.dtls.security!.group).toBe('P-256');
  expect(network.packetCount).toBe(6);
});

describe.for(VERSIONS)('DTLS %s', (version) => {
  const versions = [version];

  test.for(GROUPS.filter((group) => group.versions.includes(version)))(
    'exchanges keys on $name',
    ({ name }) => {
      const { client } = talk({ both: { versions, groups: [name], key: 'ed25519' } });
      expect(client.dtls.security!.group).toBe(name);
    },
  );

  test.for([
    ['other', 'ecdsa_secp256r1_sha256'],
    ['p384', 'ecdsa_secp384r1_sha384'],
    ['ed25519', 'ed25519'],
    ['rsa', 'rsa_pss_rsae_sha256'],
    ['rsa-pss', 'rsa_pss_pss_sha256'],
  ] as const)('authenticates both sides with the %s key', ([key, signatureScheme]) => {
    const { client, server } = talk({ both: { versions, key, groups: undefined } });
    expect(client.dtls.security).toMatchObject({ signatureScheme });
    expect(server.dtls.security).toMatchObject({ signatureScheme });
  });

  test('agrees on the server name and on the server’s favourite protocol', () => {
    const pair = talk({
      client: { versions, serverName: 'a.example.', alpn: ['one', 'two'] },
      server: { alpn: ['three', 'two', 'one'] },
    });
    expect(pair.client.dtls.security).toMatchObject({ serverName: 'a.example', alpn: 'two' });
    expect(pair.server.dtls.security).toMatchObject({ serverName: 'a.example', alpn: 'two' });
  });

  test.for([
    [[1, 7], [7, 1], 7],
    [[1], [7], undefined],
    [[1], undefined, undefined],
    [undefined, [1], undefined],
  ] as const)('with SRTP profiles %j and %j, agrees on %j', ([ofClient, ofServer, agreed]) => {
    const { client, server } = talk({
      client: { versions, srtpProfiles: ofClient },
      server: { srtpProfiles: ofServer },
    });
    expect(client.dtls.security!.srtpProfile).toBe(agreed);
    expect(server.dtls.security!.srtpProfile).toBe(agreed);
  });

  test.for([
    ['0008 07 0001 ff 00 0001 61', 'a'],
    ['0004 07 0001 ff', undefined],
  ] as const)('passes over a server name of unknown type in %s (RFC 6066 §3)', ([list, name]) => {
    misbehave(
      'client',
      editClientHello(({ extensions }) =>
        extensions.raw.set(ExtensionType.serverName, fromHex(list)),
      ),
    );
    expect(talk({ both: { versions } }).server.dtls.security!.serverName).toBe(name);
  });

  test.for(['192.0.2.1', '::1'])('does not send %s as a name (RFC 6066 §3)', (serverName) => {
    expect(
      talk({ client: { versions, serverName } }).server.dtls.security!.serverName,
    ).toBeUndefined();
  });

  test.for([
    ['long id', 's', 's', 'long id'],
    ['', 's', 's', ''],
    ['c', '', '', 'c'],
    ['c', undefined, '', ''],
    [undefined, 's', '', ''],
  ])(
    'with Connection IDs %j and %j, records carry %j and %j',
    ([ofClient, ofServer, toServer, toClient]) => {
      const id = (text?: string) => (text === undefined ? undefined : bytesOf(text));
      const pair = talk({
        client: { versions, connectionId: id(ofClient) },
        server: { connectionId: id(ofServer) },
      });
      for (const [sender, expected] of [
        [pair.client, toServer!],
        [pair.server, toClient!],
      ] as const) {
        const record = sender.seal('');
        const offset = recordConnectionIdOffset(record);
        if (expected === '') expect(offset).toBe(-1);
        else expect(record.subarray(offset, offset + expected.length)).toEqual(bytesOf(expected));
      }
    },
  );

  test('keeps to the peer’s record size limit, in the handshake too (RFC 8449)', () => {
    misbehave(
      'client',
      editClientHello(({ extensions }) => extensions.set(RECORD_SIZE_LIMIT, 64)),
    );
    const { client, server } = talk({ both: { versions } });
    expect(server.dtls.maxPlaintext).toBe(version === '1.3' ? 63 : 64);
    expect(client.dtls.maxPlaintext).toBe(16_384);
    expect(() => server.seal('x'.repeat(65))).toThrow('cannot be sealed');
    if (version === '1.3') expect(server.dtls.stats().recordsSealed).toBeGreaterThan(12);
  });

  test('both sides export the same bytes, which depend on label and context', () => {
    const { client, server } = talk({ both: { versions } });
    const exportAll = ({ dtls }: Peer) =>
      [
        dtls.exportKeyingMaterial('one', 64),
        dtls.exportKeyingMaterial('two', 64),
        dtls.exportKeyingMaterial('one', 64, bytesOf('context')),
        dtls.exportKeyingMaterial('one', 64, bytesOf('')),
      ].map(toHex);
    expect(exportAll(client)).toEqual(exportAll(server));
    // Only RFC 5705 tells an empty context from none.
    expect(new Set(exportAll(client)).size).toBe(version === '1.3' ? 3 : 4);
  });

  test('both sides log the same secrets, in the NSS format', () => {
    const { client, server } = talk({ both: { versions } });
    expect(client.keyLog).toEqual(server.keyLog);
    for (const line of client.keyLog) expect(line).toMatch(/^\w+ [0-9a-f]{64} [0-9a-f]{64,96}$/);
    expect(client.keyLog.map((line) => line.split(' ')[0])).toEqual(
      version === '1.2'
        ? ['CLIENT_RANDOM']
        : [
            'CLIENT_HANDSHAKE_TRAFFIC_SECRET',
            'SERVER_HANDSHAKE_TRAFFIC_SECRET',
            'CLIENT_TRAFFIC_SECRET_0',
            'SERVER_TRAFFIC_SECRET_0',
            'EXPORTER_SECRET',
          ],
    );
  });

  test('a seed repeats a lossy run byte for byte', () => {
    const record = (seed: number) => {
      const pair = new Pair({
        both: { versions, groups: undefined, verifyAddress: true },
        client: { crypto: seededCrypto(seed) },
        server: { crypto: seededCrypto(seed + 100) },
        network: { loss: 0.2, jitter: 20 },
      });
      const packets: string[] = [];
      pair.network.filter = ({ bytes }) => packets.push(toHex(bytes)) > 0;
      pair.connect();
      return [...packets, toHex(pair.client.seal('data'))];
    };
    const first = record(1);
    expect(record(1)).toEqual(first);
    expect(record(2)).not.toEqual(first);
  });
});

describe('misuse', () => {
  test.for<[Partial<DtlsOptions>, string]>([
    [{ carrier: 'sctp' }, 'connectionId is required'],
    [{ connectionId: new Uint8Array(256) }, '255 bytes at most'],
    [{ maxDatagramSize: 10 }, 'maxDatagramSize'],
    [{ versions: [] }, 'no version is left'],
    [{ versions: ['1.0' as '1.2'] }, 'versions can hold'],
    [{ versions: ['1.2'], groups: ['X25519MLKEM768'] }, 'no version is left'],
    [{ cipherSuites: ['TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256'] }, 'fits the key'],
    [{ groups: ['P-521' as 'P-256'] }, 'choose from X25519MLKEM768'],
    [{ alpn: [''] }, 'alpn'],
    [{ serverName: 'bücher.example' }, 'Punycode'],
    [{ keyLimits: { records: 0 } }, 'keyLimits'],
  ])('the options %j are refused', ([options, advice]) => {
    expect(() => new Peer('server', options)).toThrow(
      expect.objectContaining({
        code: 'ERR_INVALID_ARGUMENT',
        message: expect.stringContaining(advice),
      }),
    );
  });

  test('nothing can be sealed, exported or accepted before its time', () => {
    const client = new Peer('client');
    expect(() => client.seal('x')).toThrow('not connected');
    expect(() => client.dtls.exportKeyingMaterial('label', 1)).toThrow('exporter-ready');
    expect(() => client.dtls.acceptCertificate(0)).toThrow('no certificate waits');
    expect(client.dtls.recordsUntilLimit).toBe(0);
  });

  test('the exporter and sealRecord check their arguments', () => {
    const { dtls } = new Pair().connect().client;
    expect(() => dtls.exportKeyingMaterial('é', 1)).toThrow('ASCII');
    expect(() => dtls.exportKeyingMaterial('label', 8161)).toThrow('length');
    expect(() => dtls.exportKeyingMaterial('label', 1, new Uint8Array(65_536))).toThrow('context');
    expect(() => dtls.sealRecord(new Uint8Array(30), 0, 9)).toThrow('8 fit');
  });

  test('the exporter refuses the labels of the handshake itself (RFC 5705 §6)', () => {
    const { dtls } = new Pair({ both: { versions: ['1.2'] } }).connect().client;
    for (const label of ['client finished', 'server finished', 'master secret', 'key expansion']) {
      expect(() => dtls.exportKeyingMaterial(label, 1)).toThrow('reserved');
    }
  });

  test('after destroy nothing is sealed, exported or opened', () => {
    const pair = new Pair().connect();
    pair.server.dtls.destroy();
    pair.send('client', 'late');
    pair.network.runFor(100);
    expect(pair.server.received).toEqual([]);
    expect(() => pair.server.seal('x')).toThrow('closed');
    expect(() => pair.server.dtls.exportKeyingMaterial('label', 1)).toThrow('exporter-ready');
  });
});

test('an offer of early data gets a full handshake, and the data is dropped (RFC 9846 §4.3.10)', () => {
  const offer = ({ extensions }) => {
    for (const type of [42, 45, 41]) extensions.raw.set(type, new Uint8Array(0));
  };
  misbehave('client', editClientHello(offer));
  const pair = new Pair();
  const ofEpochOne = Uint8Array.of(0x2d, 0, 0, 0, 32, ...new Uint8Array(32));
  pair.deliver('server', ofEpochOne, 15);
  expect(pair.connect().server.received).toEqual([]);
  expect(pair.server.dtls.stats().discards.unexpected).toBe(1);
});

describe('the curve of a server’s certificate (RFC 8422 §5.3)', () => {
  function attempt(version: '1.2' | '1.3', key: PeerOptions['key'], groups: PeerOptions['groups']) {
    const pair = new Pair({ both: { versions: [version] }, client: { groups }, server: { key } });
    pair.network.runFor(1000);
    return pair;
  }

  test.for([
    ['server', 'P-256', ['X25519', 'P-384']],
    ['p384', 'P-384', ['X25519', 'P-256']],
  ] as const)('in DTLS 1.2, the %s key needs %s among the client’s groups', (row) => {
    const [key, curve, groups] = row;
    const { client, server } = attempt('1.2', key, groups);
    expect(server.error?.message).toContain(`do not include ${curve}`);
    expect(client.error?.message).toContain('alert handshake_failure');
    expect(attempt('1.2', key, [...groups, curve]).client.dtls.security?.group).toBe('X25519');
  });

  test.for([
    ['1.2', 'ed25519'],
    ['1.2', 'rsa'],
    ['1.3', 'p384'],
  ] as const)('in DTLS %s, the %s key needs no group', ([version, key]) => {
    expect(attempt(version, key, ['X25519']).client.connected).toBe(true);
  });
});
