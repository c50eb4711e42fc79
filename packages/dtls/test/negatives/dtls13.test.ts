import { nodeCrypto } from '@sealane/crypto/node';
import { ByteWriter, EMPTY_BYTES } from '@sealane/wire';
import { describe } from 'vitest';
import {
  ALPN,
  CLIENT_SHARES,
  COOKIE,
  Extensions,
  ExtensionType,
  REQUESTED_GROUP,
  SELECTED_VERSION,
  SERVER_NAME,
  SERVER_SHARE,
  USE_SRTP,
} from '../../src/handshake/messages/extensions.ts';
import {
  encodeEncryptedExtensions,
  HELLO_RETRY_RANDOM,
} from '../../src/handshake/messages/hello.ts';
import { edit, editClientHello, editServerHello, overwrite } from '../misbehave.ts';
import { fromHex, ROLES } from '../pair.ts';
import { P256, P384, refuses, X25519 } from './refuses.ts';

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

  /** Replaces the extensions of a chain's only certificate. */
  const extendCertificate = (hex: string) =>
    edit('Certificate', (body) => {
      const writer = new ByteWriter().uint8(0);
      writer.vector(3, () => writer.bytes(body.subarray(4, -2)).vector(2, fromHex(hex)));
      return writer.finish();
    });

  for (const culprit of ROLES) {
    refuses('1.3', culprit, [
      ['an OCSP response not asked for', 'unsupported_extension', extendCertificate('0005 0000')],
      [
        'signature_algorithms in a Certificate',
        'illegal_parameter',
        extendCertificate('000d 0000'),
      ],
      ['half an extension in a Certificate', 'decode_error', extendCertificate('0005')],
    ]);
  }

  refuses('1.3', 'client', [
    [
      'a cookie that it never gave',
      'illegal_parameter',
      editClientHello(({ extensions }) => extensions.set(COOKIE, Uint8Array.of(1))),
    ],
    [
      'a hello with only a pre-shared key',
      'handshake_failure',
      editClientHello(({ extensions: { raw } }) => {
        raw.delete(ExtensionType.supportedGroups);
        raw.delete(ExtensionType.keyShare);
        raw.set(ExtensionType.pskKeyExchangeModes, Uint8Array.of(1, 0));
        raw.set(ExtensionType.preSharedKey, EMPTY_BYTES);
      }),
    ],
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
      'an SRTP profile not offered',
      'illegal_parameter',
      encrypt(new Extensions().set(USE_SRTP, [2])),
      { client: { srtpProfiles: [1] } },
    ],
    [
      'a hello’s extension in a CertificateRequest',
      'illegal_parameter',
      edit('CertificateRequest', (body) =>
        Uint8Array.of(0, 0, body[2] + 4, ...body.subarray(3), 0, 51, 0, 0),
      ),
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
      [
        'an empty cookie',
        'decode_error',
        editServerHello(({ extensions }) => extensions.set(COOKIE, EMPTY_BYTES)),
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
            extensions.set(SERVER_SHARE, { ...extensions.get(SERVER_SHARE)!, group: X25519 }),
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
