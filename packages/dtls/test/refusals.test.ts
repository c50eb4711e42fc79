import { nodeCrypto } from '@sealane/crypto/node';
import { concatBytes, EMPTY_BYTES, readUint16, SealaneError, writeUint16 } from '@sealane/wire';
import { describe, expect, test, vi } from 'vitest';
import { fixtureDer } from '../../crypto/test/credentials.ts';
import type { AlertName } from '../src/alerts.ts';
import { HandshakeLayer } from '../src/handshake/layer.ts';
import { encodeCertificate } from '../src/handshake/messages/certificate.ts';
import {
  ALPN,
  CLIENT_SHARES,
  COOKIE,
  Extensions,
  ExtensionType,
  OFFERED_VERSIONS,
  RECORD_SIZE_LIMIT,
  RENEGOTIATION_INFO,
  REQUESTED_GROUP,
  SELECTED_VERSION,
  SERVER_NAME,
  SERVER_SHARE,
  SIGNATURE_ALGORITHMS,
} from '../src/handshake/messages/extensions.ts';
import { encodeEncryptedExtensions, HELLO_RETRY_RANDOM } from '../src/handshake/messages/hello.ts';
import { HandshakeType } from '../src/handshake/messages/message.ts';
import type { DtlsVersion } from '../src/index.ts';
import {
  edit,
  editClientHello,
  editServerHello,
  flipLastBit,
  type Message,
  type MessageName,
  misbehave,
  on,
  overwrite,
  type Rewrite,
} from './misbehave.ts';
import { otherRole, Pair, type PairOptions, ROLES, type Role, SctpPair, VERSIONS } from './pair.ts';

const X25519 = 0x001d;
const P256 = 0x0017;
const P384 = 0x0018;
const OFF_CURVE = Uint8Array.of(4, ...new Uint8Array(64).fill(1));

type Case = [what: string, alert: AlertName, rewrite: Rewrite, options?: PairOptions];

function run(carrier: string, version: DtlsVersion, options: PairOptions = {}) {
  const all = { ...options, both: { versions: [version], ...options.both } };
  if (carrier === 'sctp') return new SctpPair(all).run();
  const pair = new Pair(all);
  pair.network.runFor(70_000);
  return pair;
}

function refuses(
  version: DtlsVersion,
  culprit: Role,
  cases: Case[],
  carriers = ['datagram', 'sctp'],
) {
  test.for(cases)(`a DTLS ${version} ${otherRole(culprit)} refuses %s with %s`, (row) => {
    const [, alert, rewrite, options] = row;
    misbehave(culprit, rewrite);
    for (const carrier of carriers) {
      const pair = run(carrier, version, options);
      expect(pair[otherRole(culprit)].connected).toBe(false);
      expect(pair[otherRole(culprit)].error?.message).toContain(`failed with ${alert}`);
      if (carrier === 'sctp') expect(pair[culprit].error?.message).toContain(`alert ${alert}`);
    }
  });
}

function addExtensionTwice(name: MessageName, extensionsAt: (body: Uint8Array) => number) {
  return edit(name, (body) => {
    const twice = Uint8Array.of(0x12, 0x34, 0, 0, 0x12, 0x34, 0, 0);
    const at = extensionsAt(body);
    writeUint16(body, at, readUint16(body, at) + twice.length);
    return concatBytes([body, twice]);
  });
}

const FLIGHTS: Record<DtlsVersion, Record<Role, MessageName[]>> = {
  '1.3': {
    server: [
      'EncryptedExtensions',
      'CertificateRequest',
      'Certificate',
      'CertificateVerify',
      'Finished',
    ],
    client: ['Certificate', 'CertificateVerify', 'Finished'],
  },
  '1.2': {
    server: ['Certificate', 'ServerKeyExchange', 'CertificateRequest', 'ServerHelloDone'],
    client: ['Certificate', 'ClientKeyExchange', 'CertificateVerify'],
  },
};

describe.for(VERSIONS)('DTLS %s', (version) => {
  for (const culprit of ROLES) {
    const names = FLIGHTS[version][culprit];
    const signed =
      version === '1.2' && culprit === 'server' ? 'ServerKeyExchange' : 'CertificateVerify';
    const schemeAt = signed === 'ServerKeyExchange' ? 4 + 32 : 0;
    const chainOf = (...chain: Uint8Array[]) =>
      edit('Certificate', () => encodeCertificate(chain, version));
    const own = fixtureDer(culprit, 'cert');

    refuses(version, culprit, [
      ...names.slice(0, -1).flatMap((name, index): Case[] => [
        [`a skipped ${name}`, 'unexpected_message', on(name, () => [])],
        [`a repeated ${name}`, 'unexpected_message', on(name, (message) => [message, message])],
        [`${names[index + 1]} before ${name}`, 'unexpected_message', swapWithNext(name)],
        [`a byte after ${name}`, 'decode_error', edit(name, (body) => Uint8Array.of(...body, 0))],
      ]),
      [`a wrong signature in ${signed}`, 'decrypt_error', flipLastBit(signed)],
      ['another’s certificate', 'decrypt_error', chainOf(fixtureDer('other', 'cert'))],
      ['a certificate that is none', 'unsupported_certificate', chainOf(Uint8Array.of(1, 2, 3))],
      ['an endless chain', 'bad_certificate', chainOf(...Array(17).fill(own))],
      ['a scheme not offered', 'illegal_parameter', overwrite(signed, schemeAt, 0x02, 0x03)],
      ['the scheme of another key', 'illegal_parameter', overwrite(signed, schemeAt, 0x08, 0x04)],
      ['a wrong Finished', 'decrypt_error', flipLastBit('Finished')],
      ['an empty Finished', 'decrypt_error', edit('Finished', () => EMPTY_BYTES)],
      [
        'a KeyUpdate in place of Finished',
        'unexpected_message',
        on('Finished', () => [{ type: HandshakeType.KeyUpdate, body: Uint8Array.of(0) }]),
      ],
      [
        'no certificate',
        culprit === 'server'
          ? 'decode_error'
          : version === '1.3'
            ? 'certificate_required'
            : 'handshake_failure',
        chainOf(),
      ],
    ]);
  }

  refuses(version, 'client', [
    [
      'suites that it lacks',
      'handshake_failure',
      editClientHello((hello) => Object.assign(hello, { cipherSuites: [0x002f] })),
    ],
    [
      'only SHA-1 signatures',
      'handshake_failure',
      editClientHello((hello) => hello.extensions.set(SIGNATURE_ALGORITHMS, [0x0203])),
    ],
    [
      'groups that it lacks',
      'handshake_failure',
      (message) => [message],
      { client: { groups: ['P-384'] } },
    ],
    [
      'protocols that it lacks',
      'no_application_protocol',
      (message) => [message],
      { client: { alpn: ['a'] }, server: { alpn: ['b'] } },
    ],
    [
      'compression',
      'illegal_parameter',
      editClientHello((hello) => hello.compressionMethods.fill(1)),
    ],
    [
      'a tiny record size limit',
      'illegal_parameter',
      editClientHello((hello) => hello.extensions.set(RECORD_SIZE_LIMIT, 63)),
    ],
    [
      'a server name with a line break',
      'illegal_parameter',
      editClientHello((hello) => hello.extensions.set(SERVER_NAME, 'a\nb')),
    ],
    [
      'a duplicate extension',
      'illegal_parameter',
      addExtensionTwice('ClientHello', (body) => 40 + readUint16(body, 36)),
    ],
    [
      'DTLS 1.0',
      'protocol_version',
      editClientHello((hello) => {
        hello.legacyVersion = 0xfeff;
        hello.extensions.raw.delete(ExtensionType.supportedVersions);
      }),
    ],
  ]);

  refuses(version, 'server', [
    ['a suite not offered', 'illegal_parameter', overwrite('ServerHello', 35, 0x00, 0x2f)],
    [
      'a suite of the other version',
      'illegal_parameter',
      overwrite('ServerHello', 35, ...(version === '1.3' ? [0xc0, 0x2b] : [0x13, 0x01])),
      { client: { versions: VERSIONS } },
    ],
    ['compression', 'illegal_parameter', overwrite('ServerHello', 37, 1)],
    ['DTLS 1.0', 'protocol_version', overwrite('ServerHello', 0, 0xfe, 0xff)],
    [
      'an unsolicited extension',
      'unsupported_extension',
      editServerHello((hello) => hello.extensions.set(ALPN, ['a'])),
    ],
    ['a duplicate extension', 'illegal_parameter', addExtensionTwice('ServerHello', () => 38)],
    [
      'a cookie in a ServerHello',
      'illegal_parameter',
      editServerHello((hello) => hello.extensions.set(COOKIE, Uint8Array.of(1))),
    ],
  ]);

  const withoutConnectionId = ({ extensions }: { extensions: Extensions }) =>
    extensions.raw.delete(ExtensionType.connectionId);
  refuses(
    version,
    'client',
    [['no Connection ID over SCTP', 'handshake_failure', editClientHello(withoutConnectionId)]],
    ['sctp'],
  );
  refuses(
    version,
    'server',
    [['no Connection ID over SCTP', 'handshake_failure', editServerHello(withoutConnectionId)]],
    ['sctp'],
  );

  test.for(ROLES)(
    'a %s that rejects the certificate closes with that error, and says so',
    (role) => {
      const pair = new Pair({ both: { versions: [version] }, [role]: { verdict: 'manual' } });
      pair.network.runUntil(() => pair[role].peerChain !== undefined);
      const error = new SealaneError('ERR_TEST', 'not trusted');
      pair[role].dtls.rejectCertificate(error, pair.network.now);
      pair.network.runFor(100);
      expect(pair[role].error).toBe(error);
      expect(pair[role].connected).toBe(false);
      expect(pair[otherRole(role)].error).toMatchObject({ code: 'ERR_DTLS_ALERT' });
      expect(pair[otherRole(role)].error!.message).toContain('bad_certificate');
    },
  );

  test.for(ROLES)('a %s that gets no verdict never connects', (role) => {
    const pair = run('datagram', version, { [role]: { verdict: 'manual' } });
    expect(pair[role].error?.code).toBe('ERR_DTLS_TIMEOUT');
    pair[role].dtls.acceptCertificate(0);
    pair[role].poll();
    expect(pair[role].connected).toBe(false);
  });

  test.for(ROLES)('a %s that never starts to encrypt does not connect its peer', (culprit) => {
    const install = HandshakeLayer.prototype.installWriteKeys;
    misbehave(culprit);
    vi.spyOn(HandshakeLayer.prototype, 'installWriteKeys').mockImplementation(function (
      this: HandshakeLayer,
      keys,
    ) {
      if (this.settings.role !== culprit) install.call(this, keys);
    });
    const overSctp = run('sctp', version)[otherRole(culprit)];
    expect(overSctp.connected).toBe(false);
    expect(overSctp.error?.message).toContain('wrong epoch');
    const onDatagrams = run('datagram', version)[otherRole(culprit)];
    expect(onDatagrams.connected).toBe(false);
    expect(onDatagrams.dtls.stats().discarded.unexpected).toBeGreaterThan(0);
  });
});

function swapWithNext(name: MessageName): Rewrite {
  let held: Message | undefined;
  return (message) => {
    const late = held;
    held = message.type === HandshakeType[name] ? message : undefined;
    if (held) return [];
    return late ? [message, late] : [message];
  };
}

describe('DTLS 1.3', () => {
  const offerShares = (...shares: [number, Uint8Array][]) =>
    editClientHello(({ extensions }) =>
      extensions.set(
        CLIENT_SHARES,
        shares.map(([group, publicKey]) => ({ group, publicKey })),
      ),
    );
  const answerShare = (group: number, publicKey: Uint8Array) =>
    editServerHello(({ extensions }) => extensions.set(SERVER_SHARE, { group, publicKey }));
  const encrypt = (extensions: Extensions) =>
    edit('EncryptedExtensions', () => encodeEncryptedExtensions(extensions));
  const validShare = nodeCrypto.beginKeyExchange('X25519').publicKey;

  refuses('1.3', 'client', [
    [
      'a share that gives an all-zero secret',
      'illegal_parameter',
      offerShares([X25519, new Uint8Array(32)]),
    ],
    ['a short share', 'illegal_parameter', offerShares([X25519, validShare.subarray(1)])],
    ['a point off the curve', 'illegal_parameter', offerShares([P256, OFF_CURVE])],
    [
      'two shares for one group',
      'illegal_parameter',
      offerShares([X25519, validShare], [X25519, validShare]),
    ],
    [
      'a share for a group not listed',
      'illegal_parameter',
      offerShares([X25519, validShare], [P384, validShare]),
    ],
    [
      'no key_share',
      'missing_extension',
      editClientHello(({ extensions }) => extensions.raw.delete(ExtensionType.keyShare)),
    ],
    [
      'a legacy cookie',
      'illegal_parameter',
      editClientHello((hello) => Object.assign(hello, { legacyCookie: Uint8Array.of(1) })),
    ],
    [
      'a request context that it never gave',
      'illegal_parameter',
      edit('Certificate', (body) => Uint8Array.of(1, 7, ...body.subarray(1))),
    ],
  ]);

  refuses('1.3', 'server', [
    [
      'a share that gives an all-zero secret',
      'illegal_parameter',
      answerShare(X25519, new Uint8Array(32)),
    ],
    [
      'a point off the curve',
      'illegal_parameter',
      answerShare(P256, OFF_CURVE),
      { both: { groups: ['P-256'] } },
    ],
    ['a group without a share', 'illegal_parameter', answerShare(P256, validShare)],
    [
      'a session ID',
      'illegal_parameter',
      editServerHello((hello) => Object.assign(hello, { sessionId: Uint8Array.of(1) })),
    ],
    [
      'DTLS 1.2 in supported_versions',
      'illegal_parameter',
      editServerHello(({ extensions }) => extensions.set(SELECTED_VERSION, 0xfefd)),
    ],
    [
      'an unsolicited encrypted extension',
      'unsupported_extension',
      encrypt(new Extensions().set(ALPN, ['a'])),
    ],
    [
      'a hello’s extension among the encrypted',
      'illegal_parameter',
      encrypt(new Extensions().set(REQUESTED_GROUP, X25519)),
    ],
    [
      'a protocol not offered',
      'illegal_parameter',
      encrypt(new Extensions().set(ALPN, ['b'])),
      { client: { alpn: ['a'] } },
    ],
    [
      'a PKCS#1 signature',
      'illegal_parameter',
      overwrite('CertificateVerify', 0, 0x04, 0x01),
      { server: { key: 'rsa' } },
    ],
    [
      'the scheme of another curve',
      'illegal_parameter',
      overwrite('CertificateVerify', 0, 0x05, 0x03),
    ],
  ]);

  test.for(ROLES)(
    'a %s that goes on under the handshake keys after Finished is refused',
    (culprit) => {
      const keyUpdate = { type: HandshakeType.KeyUpdate, body: Uint8Array.of(0) };
      misbehave(
        culprit,
        on('Finished', (finished) => [finished, keyUpdate]),
      );
      const victim = run('sctp', '1.3', { [otherRole(culprit)]: { verdict: 'manual' } })[
        otherRole(culprit)
      ];
      expect(victim.error?.message).toContain('wrong epoch');
    },
  );

  describe('around a HelloRetryRequest', () => {
    const retry = { server: { groups: ['P-256'] } } as const;
    const askAgain = editServerHello((hello) => {
      hello.random = HELLO_RETRY_RANDOM;
      hello.extensions = new Extensions()
        .set(SELECTED_VERSION, 0xfefc)
        .set(COOKIE, Uint8Array.of(1));
    }, 2);

    refuses('1.3', 'server', [
      [
        'one that asks for nothing',
        'illegal_parameter',
        editServerHello(({ extensions }) => extensions.raw.delete(ExtensionType.keyShare)),
        retry,
      ],
      [
        'one that asks for a share already sent',
        'illegal_parameter',
        editServerHello(({ extensions }) => extensions.set(REQUESTED_GROUP, X25519)),
        retry,
      ],
      [
        'one that asks for a group not offered',
        'illegal_parameter',
        editServerHello(({ extensions }) => extensions.set(REQUESTED_GROUP, P384)),
        retry,
      ],
      [
        'a cookie too long to return',
        'illegal_parameter',
        editServerHello(({ extensions }) => extensions.set(COOKIE, new Uint8Array(65_450))),
        retry,
      ],
      ['a second one', 'unexpected_message', askAgain, retry],
      [
        'another suite afterwards',
        'illegal_parameter',
        editServerHello((hello) => Object.assign(hello, { cipherSuite: 0x1303 }), 2),
        retry,
      ],
      [
        'another group afterwards',
        'illegal_parameter',
        editServerHello(
          ({ extensions }) =>
            extensions.set(SERVER_SHARE, { group: X25519, publicKey: validShare }),
          2,
        ),
        retry,
      ],
      [
        'DTLS 1.2 afterwards',
        'illegal_parameter',
        editServerHello(
          ({ extensions }) => extensions.raw.delete(ExtensionType.supportedVersions),
          2,
        ),
        retry,
      ],
    ]);

    refuses('1.3', 'client', [
      [
        'another random',
        'illegal_parameter',
        editClientHello((hello) => hello.random.reverse(), 2),
        retry,
      ],
      [
        'other suites',
        'illegal_parameter',
        editClientHello((hello) => Object.assign(hello, { cipherSuites: [0x1301] }), 2),
        retry,
      ],
      [
        'a new extension',
        'illegal_parameter',
        editClientHello(({ extensions }) => extensions.set(SERVER_NAME, 'a'), 2),
        retry,
      ],
      [
        'early data',
        'illegal_parameter',
        editClientHello(
          ({ extensions }) => extensions.raw.set(ExtensionType.earlyData, EMPTY_BYTES),
          2,
        ),
        retry,
      ],
      [
        'no share for the group asked for',
        'illegal_parameter',
        editClientHello(({ extensions }) => extensions.set(CLIENT_SHARES, []), 2),
        retry,
      ],
    ]);

    const cookie = { server: { verifyAddress: true } };
    refuses(
      '1.3',
      'client',
      [
        [
          'a wrong cookie',
          'illegal_parameter',
          editClientHello(({ extensions }) => extensions.get(COOKIE)!.reverse(), 2),
          cookie,
        ],
        [
          'no cookie',
          'illegal_parameter',
          editClientHello(({ extensions }) => extensions.raw.delete(ExtensionType.cookie), 2),
          cookie,
        ],
        [
          'a share that was not to change',
          'illegal_parameter',
          editClientHello(
            ({ extensions }) =>
              extensions.set(CLIENT_SHARES, [{ group: X25519, publicKey: validShare }]),
            2,
          ),
          cookie,
        ],
      ],
      ['datagram'],
    );
  });
});

describe('DTLS 1.2', () => {
  const renegotiate = ({ extensions }: { extensions: Extensions }) =>
    extensions.set(RENEGOTIATION_INFO, Uint8Array.of(1));
  const withoutSessionHash = ({ extensions }: { extensions: Extensions }) =>
    extensions.raw.delete(ExtensionType.extendedMasterSecret);
  const clientShare = (share: Uint8Array) =>
    edit('ClientKeyExchange', () => Uint8Array.of(share.length, ...share));

  refuses('1.2', 'client', [
    ['a share that gives an all-zero secret', 'illegal_parameter', clientShare(new Uint8Array(32))],
    [
      'a point off the curve',
      'illegal_parameter',
      clientShare(OFF_CURVE),
      { both: { groups: ['P-256'] } },
    ],
    ['a hello that claims to renegotiate', 'handshake_failure', editClientHello(renegotiate)],
  ]);
  refuses(
    '1.2',
    'client',
    [
      [
        'no extended master secret over SCTP',
        'handshake_failure',
        editClientHello(withoutSessionHash),
      ],
    ],
    ['sctp'],
  );
  refuses(
    '1.2',
    'client',
    [
      [
        'another random beside the cookie',
        'illegal_parameter',
        editClientHello((hello) => hello.random.reverse(), 2),
        { server: { verifyAddress: true } },
      ],
    ],
    ['datagram'],
  );

  const zeroShares = {
    ...nodeCrypto,
    beginKeyExchange: () => ({ publicKey: new Uint8Array(32), finish: () => undefined }),
  };
  refuses('1.2', 'server', [
    ['a group not offered', 'illegal_parameter', overwrite('ServerKeyExchange', 1, 0x00, P384)],
    ['an explicit curve', 'illegal_parameter', overwrite('ServerKeyExchange', 0, 1)],
    [
      'a share changed after signing',
      'decrypt_error',
      overwrite('ServerKeyExchange', 4, ...new Uint8Array(32).fill(9)),
    ],
    [
      'a signed share that gives an all-zero secret',
      'illegal_parameter',
      (message) => [message],
      { server: { crypto: zeroShares } },
    ],
    [
      'an RSA suite with an ECDSA key',
      'unsupported_certificate',
      overwrite('ServerHello', 35, 0xc0, 0x2f),
    ],
    ['a hello that claims to renegotiate', 'handshake_failure', editServerHello(renegotiate)],
  ]);
  refuses(
    '1.2',
    'server',
    [
      [
        'no extended master secret over SCTP',
        'handshake_failure',
        editServerHello(withoutSessionHash),
      ],
    ],
    ['sctp'],
  );

  test.for(ROLES)('a %s that skips ChangeCipherSpec does not connect its peer', (culprit) => {
    const add = HandshakeLayer.prototype.addChangeCipherSpec;
    misbehave(culprit);
    vi.spyOn(HandshakeLayer.prototype, 'addChangeCipherSpec').mockImplementation(function (
      this: HandshakeLayer,
    ) {
      if (this.settings.role !== culprit) add.call(this);
    });
    expect(run('datagram', '1.2')[otherRole(culprit)].error?.code).toBe('ERR_DTLS_TIMEOUT');
  });

  test('a server refuses a ChangeCipherSpec and Finished without a CertificateVerify', () => {
    misbehave(
      'client',
      on('CertificateVerify', () => []),
    );
    const { server } = run('datagram', '1.2');
    expect(server.peerChain).toBeUndefined();
    expect(server.error?.code).toBe('ERR_DTLS_TIMEOUT');
  });
});

describe('between versions', () => {
  test('a client sees the sentinel when DTLS 1.3 is struck from its hello (RFC 9846 §4.2.3)', () => {
    misbehave(
      'client',
      editClientHello(({ extensions }) => extensions.set(OFFERED_VERSIONS, [0xfefd])),
    );
    const { client } = run('datagram', '1.3', { both: { versions: VERSIONS } });
    expect(client.error?.message).toContain('downgrade');
    expect(client.connected).toBe(false);
  });

  test.for(VERSIONS)('a client with only DTLS %s learns that the server lacks it', (version) => {
    const { client } = run('datagram', version, {
      server: { versions: VERSIONS.filter((other) => other !== version) },
    });
    expect(client.error?.message).toContain('protocol_version');
  });

  test('a client with only DTLS 1.3 refuses a server that answers with 1.2', () => {
    misbehave(
      'server',
      editServerHello(({ extensions }) => extensions.raw.clear()),
    );
    expect(run('datagram', '1.3').client.error?.message).toContain('failed with protocol_version');
  });
});
