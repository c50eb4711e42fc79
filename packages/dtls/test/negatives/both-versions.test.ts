import { concatBytes, EMPTY_BYTES, readUint16, SealaneError, writeUint16 } from '@sealane/wire';
import { describe, expect, test, vi } from 'vitest';
import { fixtureDer } from '../../../crypto/test/credentials.ts';
import { HandshakeLayer } from '../../src/handshake/layer.ts';
import { encodeCertificate } from '../../src/handshake/messages/certificate.ts';
import {
  ALPN,
  COOKIE,
  Extensions,
  ExtensionType,
  RECORD_SIZE_LIMIT,
  SERVER_NAME,
  SIGNATURE_ALGORITHMS,
} from '../../src/handshake/messages/extensions.ts';
import { encodeEncryptedExtensions } from '../../src/handshake/messages/hello.ts';
import {
  edit,
  editClientHello,
  editServerHello,
  flipLastBit,
  type MessageName,
  misbehave,
  overwrite,
} from '../misbehave.ts';
import { fromHex, otherRole, Pair, ROLES, SctpPair, VERSIONS } from '../pair.ts';
import { refuses, run } from './refuses.ts';

function addExtensionTwice(name: MessageName, extensionsAt: (body: Uint8Array) => number) {
  return edit(name, (body) => {
    const twice = Uint8Array.of(0x12, 0x34, 0, 0, 0x12, 0x34, 0, 0);
    const at = extensionsAt(body);
    writeUint16(body, at, readUint16(body, at) + twice.length);
    return concatBytes([body, twice]);
  });
}

function offerNames(list: string) {
  return editClientHello(({ extensions }) =>
    extensions.raw.set(ExtensionType.serverName, fromHex(list)),
  );
}

describe.for(VERSIONS)('DTLS %s', (version) => {
  for (const culprit of ROLES) {
    const signed =
      version === '1.2' && culprit === 'server' ? 'ServerKeyExchange' : 'CertificateVerify';
    const schemeAt = signed === 'ServerKeyExchange' ? 4 + 32 : 0;
    const chainOf = (...chain: Uint8Array[]) =>
      edit('Certificate', () => encodeCertificate(chain, version));
    const own = fixtureDer(culprit, 'cert');

    refuses(version, culprit, [
      [`a wrong signature in ${signed}`, 'decrypt_error', flipLastBit(signed)],
      ['another’s certificate', 'decrypt_error', chainOf(fixtureDer('other', 'cert'))],
      ['a certificate that is none', 'unsupported_certificate', chainOf(Uint8Array.of(1, 2, 3))],
      ['a certificate of no bytes', 'decode_error', chainOf(own, EMPTY_BYTES)],
      ['an endless chain', 'bad_certificate', chainOf(...Array(17).fill(own))],
      ['a scheme not offered', 'illegal_parameter', overwrite(signed, schemeAt, 0x02, 0x03)],
      ['the scheme of another key', 'illegal_parameter', overwrite(signed, schemeAt, 0x08, 0x04)],
      ['a wrong Finished', 'decrypt_error', flipLastBit('Finished')],
      ['an empty Finished', 'decrypt_error', edit('Finished', () => EMPTY_BYTES)],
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
      // The client lists the curve of the server's certificate, so that is not the reason.
      { client: { groups: ['P-256'] }, server: { groups: ['X25519'] } },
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
      'an empty protocol name',
      'decode_error',
      editClientHello((hello) => hello.extensions.set(ALPN, ['', 'a'])),
      { both: { alpn: ['a'] } },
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
    ['an empty list of server names', 'decode_error', offerNames('0000')],
    ['an empty server name', 'decode_error', offerNames('0003 00 0000')],
    ['two host names', 'illegal_parameter', offerNames('0008 00 0001 61 00 0001 62')],
    [
      'a duplicate extension',
      'illegal_parameter',
      addExtensionTwice('ClientHello', (body) => 40 + readUint16(body, 36)),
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
      'unsupported_extension',
      editServerHello((hello) => hello.extensions.set(COOKIE, Uint8Array.of(1))),
    ],
    [
      'an answer to server_name that is not empty',
      'decode_error',
      version === '1.3'
        ? edit('EncryptedExtensions', () =>
            encodeEncryptedExtensions(new Extensions().set(SERVER_NAME, 'a')),
          )
        : editServerHello((hello) => hello.extensions.set(SERVER_NAME, 'a')),
      { client: { serverName: 'a' } },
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

  test.for([
    ['ERR_CERTIFICATE_UNTRUSTED', 'unknown_ca'],
    ['ERR_CERTIFICATE_EXPIRED', 'certificate_expired'],
    ['ERR_CERTIFICATE_REVOKED', 'certificate_revoked'],
  ])('a rejection with %s is told as %s (RFC 9846 §6.2)', ([code, alert]) => {
    const pair = new SctpPair({
      both: { versions: [version] },
      server: { verdict: 'manual' },
    }).run();
    pair.server.dtls.rejectCertificate(new SealaneError(code, 'refused'), 0);
    expect(pair.run().client.error?.message).toContain(`alert ${alert}`);
  });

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
    expect(onDatagrams.dtls.stats().discards.unexpected).toBeGreaterThan(0);
  });
});
