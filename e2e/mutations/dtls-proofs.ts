import { anyOf, type Mutation } from './mutation.ts';
import { BOTH, DTLS12, DTLS13, EARLY, EVERY, SHARES } from './test-files.ts';

/** The order and form of messages, and what the peer has to prove. */
export const PROOF_CHECKS: readonly Mutation[] = [
  {
    check: "a message's type",
    file: 'dtls/src/handshake/messages/message.ts',
    edit: ['message.type !== type', 'false'],
    fails: {
      [EVERY]: anyOf(
        /the (?!CertificateRequest).* any other type/,
        /the (Certificate|ServerKeyExchange|ClientKeyExchange) of .* cannot be (skipped|sent after)/,
        /the (Certificate|ClientKeyExchange) of .* repeated/,
        /CertificateVerify of a DTLS 1.3 .* cannot be (skipped|repeated|sent after)/,
        /EncryptedExtensions .* (skipped|sent after)/,
        /CertificateRequest .* repeated/,
        /(second-ClientHello|ServerHello) of a DTLS 1.2 .* repeated/,
        /ServerHello of a DTLS 1.2 .* (skipped|sent after)/,
      ),
    },
  },
  {
    check: 'the server asks for a certificate',
    file: 'dtls/src/handshake/authentication.ts',
    edit: ['message.type === HandshakeType.CertificateRequest', 'true'],
    fails: {
      [EVERY]: anyOf(
        /CertificateRequest .* (skipped|sent after|any other type)/,
        /(EncryptedExtensions|ServerKeyExchange) .* repeated/,
      ),
    },
  },
  {
    check: "nothing before a 1.2 client's ChangeCipherSpec",
    file: 'dtls/src/handshake/v12/server.ts',
    edit: ["throw unexpectedMessage(message, 'ChangeCipherSpec');", 'return state;'],
    fails: { [EVERY]: /CertificateVerify of a DTLS 1.2 .* repeated/ },
  },
  {
    check: "nothing before a 1.2 server's ChangeCipherSpec",
    file: 'dtls/src/handshake/v12/client.ts',
    edit: ["throw unexpectedMessage(message, 'ChangeCipherSpec');", 'return state;'],
    fails: { [EVERY]: /ServerHelloDone .* repeated/ },
  },
  {
    check: 'nothing after a 1.2 Finished',
    file: 'dtls/src/handshake/v12/session.ts',
    edit: ["throw unexpectedMessage(message, 'none');", ''],
    fails: { [EVERY]: /Finished of a DTLS 1.2 .* repeated/ },
  },
  {
    check: 'CertificateVerify precedes ChangeCipherSpec',
    file: 'dtls/src/handshake/v12/server.ts',
    edit: ["state.awaiting !== 'ChangeCipherSpec'", "!('secret' in state)"],
    fails: { [EVERY]: /CertificateVerify of a DTLS 1.2 .* (skipped|sent after)/ },
  },
  {
    check: "ChangeCipherSpec's content",
    file: 'dtls/src/handshake/layer.ts',
    edit: ['!equalBytes(content, CHANGE_CIPHER_SPEC)', 'false'],
    fails: { [DTLS12]: /too soon, twice or altered/ },
  },
  {
    check: "a message's epoch",
    file: 'dtls/src/handshake/flights/inbox.ts',
    edit: ['epoch < this.#lowestEpoch', 'false'],
    fails: {
      [BOTH]: /never starts to encrypt/,
      [EVERY]: /the (Finished|ServerHello|second-ClientHello) of a DTLS 1.3 .* repeated/,
    },
  },
  {
    check: 'a handshake that waits is ended',
    file: 'dtls/src/handshake/layer.ts',
    edit: ['PATIENCE = 60_000', 'PATIENCE = Infinity'],
    fails: {
      [BOTH]: /no verdict/,
      [DTLS12]: /skips ChangeCipherSpec/,
      [EVERY]: anyOf(
        /(ClientHello|HelloVerifyRequest|ServerHelloDone|Finished) of .* skipped/,
        /ServerHello of a DTLS 1.3 .* (skipped|sent after)/,
      ),
    },
  },
  {
    check: 'no bytes after a message',
    file: 'dtls/src/handshake/messages/message.ts',
    edit: ['reader.expectEnd();', ''],
    fails: { [EVERY]: /the (?!Finished).* lengthened/ },
  },
  {
    check: 'no bytes are missing from a message',
    file: 'wire/src/reader.ts',
    edit: ['if (!(length >= 0 && length <= this.remaining))', 'if (false)'],
    fails: { [EVERY]: /the (?!Finished).* cut short/ },
  },
  {
    check: 'no required field is empty',
    file: 'dtls/src/handshake/messages/message.ts',
    edit: ['bytes.length === 0', 'false'],
    fails: {
      [BOTH]: /of no bytes|empty protocol name|an empty .*server name/,
      [DTLS12]: /an empty .*point|no type of certificate/,
      [DTLS13]: /an empty cookie/,
    },
  },
  {
    check: 'a certificate is sent',
    file: 'dtls/src/handshake/authentication.ts',
    edit: ['chain.length === 0', 'false'],
    fails: { [BOTH]: /refuses no certificate/ },
  },
  {
    check: 'an RFC 6083 client has a certificate',
    file: 'dtls/src/handshake/v12/server.ts',
    edit: ['binding ? binding.isPeerAnonymous : settings.rfc6083.allowAnonymous', 'true'],
    fails: { 'dtls-sctp/test/rfc6083/renegotiation.test.ts': /is refused by default/ },
  },
  {
    check: "the chain's length",
    file: 'dtls/src/handshake/authentication.ts',
    edit: ['chain.length > MAX_CHAIN_LENGTH', 'false'],
    fails: { [BOTH]: /endless chain/ },
  },
  {
    check: "the certificate's key",
    file: 'dtls/src/handshake/authentication.ts',
    edit: ['if (!key)', 'if (false)'],
    fails: { [BOTH]: /certificate that is none/ },
  },
  {
    check: 'the key fits the suite',
    file: 'dtls/src/handshake/v12/client.ts',
    edit: ['!this.#suite.keyTypes.includes(certificate.key.type)', 'false'],
    fails: { [DTLS12]: /an RSA suite/ },
  },
  {
    check: 'an empty request context',
    file: 'dtls/src/handshake/messages/certificate.ts',
    edit: ['reader.vector(1).length > 0', 'reader.vector(1).length < 0'],
    fails: { [DTLS13]: /request context/ },
  },
  {
    check: 'the signature scheme',
    file: 'dtls/src/handshake/authentication.ts',
    edit: ['candidate.code === code', 'candidate.keyType === key.type'],
    fails: {
      [BOTH]: /a scheme not offered|scheme of another key/,
      [DTLS13]: /PKCS|scheme of another curve/,
    },
  },
  {
    check: 'the signature',
    file: 'dtls/src/handshake/authentication.ts',
    edit: ['!key.verify(scheme.algorithm, content, signature)', 'false'],
    fails: { [BOTH]: /wrong signature|another’s certificate/, [DTLS12]: /changed after signing/ },
  },
  {
    check: 'Finished',
    file: 'dtls/src/handshake/authentication.ts',
    edit: ['!equalBytes(expectMessage(message, HandshakeType.Finished), verifyData)', 'false'],
    fails: { [BOTH]: /(wrong|empty) Finished/, [EVERY]: /the Finished .* (lengthened|cut short)/ },
  },
  {
    check: "the application's refusal",
    file: 'dtls/src/connection.ts',
    edit: ['this.#end(error, certificateAlert(error));', 'this.acceptCertificate(_now);'],
    fails: { [BOTH]: /rejects the certificate|a rejection with/ },
  },
  {
    check: 'the identity stays at a rekey',
    file: 'dtls-sctp/src/connections/connection.ts',
    edit: ['verdict.identity === current.peer?.identity', 'true'],
    fails: {
      'dtls-sctp/test/rekey.test.ts': /may not change its identity/,
      'dtls-sctp/test/rfc6083/renegotiation.test.ts': /another identity/,
    },
  },
  {
    check: 'a key share is valid',
    file: 'dtls/src/handshake/negotiation.ts',
    edit: [
      'if (result) return result;',
      'return result ?? Object.assign(new Uint8Array(32), { publicKey: Uint8Array.of(1), secret: new Uint8Array(32) });',
    ],
    fails: { [SHARES]: /./ },
  },
  {
    check: 'a point is uncompressed',
    file: 'crypto/src/shared/key-exchange.ts',
    edit: ['point.length === ownPoint.length && point[0] === 4', 'true'],
    fails: { [SHARES]: /(node|noble) provider .* compressed/ },
  },
  {
    check: 'data waits for the handshake',
    file: 'dtls/src/dispatcher.ts',
    edit: ["if (!this.#handshake.vouchesFor(protection)) return 'early';", ''],
    fails: { [EARLY]: /waits for its Finished/ },
  },
  {
    check: 'data needs application keys',
    file: 'dtls/src/dispatcher.ts',
    edit: ["if (!protection.carriesData) return 'unexpected';", ''],
    fails: { [EARLY]: /invalid in plaintext/ },
  },
];
