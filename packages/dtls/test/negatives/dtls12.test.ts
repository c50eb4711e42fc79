import { EMPTY_BYTES } from '@sealane/wire';
import { describe, expect, test, vi } from 'vitest';
import { HandshakeLayer } from '../../src/handshake/layer.ts';
import {
  EC_POINT_FORMATS,
  type Extensions,
  ExtensionType,
  RENEGOTIATION_INFO,
} from '../../src/handshake/messages/extensions.ts';
import { edit, editClientHello, editServerHello, misbehave, overwrite } from '../misbehave.ts';
import { otherRole, plaintextRecord, ROLES, SctpPair } from '../pair.ts';
import { P384, refuses, run } from './refuses.ts';

describe('DTLS 1.2', () => {
  const renegotiate = ({ extensions }: { extensions: Extensions }) =>
    extensions.set(RENEGOTIATION_INFO, Uint8Array.of(1));
  const withoutSessionHash = ({ extensions }: { extensions: Extensions }) =>
    extensions.raw.delete(ExtensionType.extendedMasterSecret);

  refuses('1.2', 'client', [
    ['a hello that claims to renegotiate', 'handshake_failure', editClientHello(renegotiate)],
    [
      'an empty list of point formats',
      'decode_error',
      editClientHello(({ extensions }) => extensions.set(EC_POINT_FORMATS, EMPTY_BYTES)),
    ],
    ['an empty point', 'decode_error', edit('ClientKeyExchange', () => Uint8Array.of(0))],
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

  refuses('1.2', 'server', [
    ['a group not offered', 'illegal_parameter', overwrite('ServerKeyExchange', 1, 0x00, P384)],
    [
      'an empty point',
      'decode_error',
      edit('ServerKeyExchange', (body) =>
        Uint8Array.of(...body.subarray(0, 3), 0, ...body.subarray(4 + body[3])),
      ),
    ],
    [
      'a request for no type of certificate',
      'decode_error',
      edit('CertificateRequest', (body) => Uint8Array.of(0, ...body.subarray(1 + body[0]))),
    ],
    ['an explicit curve', 'illegal_parameter', overwrite('ServerKeyExchange', 0, 1)],
    [
      'a share changed after signing',
      'decrypt_error',
      overwrite('ServerKeyExchange', 4, ...new Uint8Array(32).fill(9)),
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

  test.for(ROLES)('a %s cannot send ChangeCipherSpec too soon, twice or altered', (culprit) => {
    const pair = new SctpPair({ both: { versions: ['1.2'] } });
    const { dtls } = pair[otherRole(culprit)];
    const offer = (byte: number) => dtls.openRecord(plaintextRecord(20, Uint8Array.of(byte)), 0);
    const answers = [];
    for (let flight = 0; flight < 3; flight++) {
      for (const record of pair[culprit].poll()) {
        const isChange = record[0] === 20;
        if (isChange) answers.push(offer(2));
        else if (answers.length === 0) expect(offer(1)).toBe('early');
        dtls.openRecord(record, 0);
        if (isChange) answers.push(offer(1));
      }
      pair.move(otherRole(culprit));
    }
    expect(answers).toEqual(['invalid', 'invalid']);
  });
});
