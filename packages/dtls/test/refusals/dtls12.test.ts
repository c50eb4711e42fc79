import { nodeCrypto } from '@sealane/crypto/node';
import { describe, expect, test, vi } from 'vitest';
import { HandshakeLayer } from '../../src/handshake/layer.ts';
import {
  type Extensions,
  ExtensionType,
  RENEGOTIATION_INFO,
} from '../../src/handshake/messages/extensions.ts';
import { edit, editClientHello, editServerHello, misbehave, on, overwrite } from '../misbehave.ts';
import { otherRole, ROLES } from '../pair.ts';
import { OFF_CURVE, P384, refuses, run } from './refuses.ts';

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
