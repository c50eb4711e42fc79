import { createCipheriv } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { connect, createServer } from 'node:tls';
import { x25519 } from '@noble/curves/ed25519.js';
import { nodeCrypto } from '@sealane/crypto/node';
import { concatBytes, EMPTY_BYTES, toHex } from '@sealane/wire';
import { describe, expect, type TestContext, test } from 'vitest';
import { fixturePath } from '../../crypto/test/credentials.ts';
import { CIPHER_SUITES } from '../src/algorithms.ts';
import { checkSignature } from '../src/handshake/authentication.ts';
import { decodeAck, encodeAck } from '../src/handshake/flights/acks.ts';
import { decodeFragments } from '../src/handshake/flights/fragment.ts';
import { decodeCertificate } from '../src/handshake/messages/certificate.ts';
import { SERVER_SHARE } from '../src/handshake/messages/extensions.ts';
import {
  decodeClientHello,
  decodeServerHello,
  encodeClientHello,
  encodeServerHello,
} from '../src/handshake/messages/hello.ts';
import { Transcript } from '../src/handshake/transcript.ts';
import { KeySchedule13 } from '../src/handshake/v13/key-schedule.ts';
import { certificateVerifyContent } from '../src/handshake/v13/protected-handshake.ts';
import { FULL_HEADER_LENGTH } from '../src/record/framing.ts';
import { Protection12 } from '../src/record/protection12.ts';
import { bytesOf, fromHex, textOf } from './pair.ts';
import { readShared } from './shared.ts';

const [AES_128] = CIPHER_SUITES;

describe('the public DTLS 1.3 capture', () => {
  const schedule = new KeySchedule13(nodeCrypto, AES_128);
  /** The file of each record, of its plaintext, its secret, epoch and sequence number. */
  const RECORDS = [
    ['03-encext-shs-prot', 'encext', 'SERVER_HANDSHAKE_TRAFFIC_SECRET', 2, 0],
    ['04-cert-shs-prot', 'cert', 'SERVER_HANDSHAKE_TRAFFIC_SECRET', 2, 1],
    ['05-cverify-shs-prot', 'cverify', 'SERVER_HANDSHAKE_TRAFFIC_SECRET', 2, 2],
    ['06-fin-shs-prot', 'sfin', 'SERVER_HANDSHAKE_TRAFFIC_SECRET', 2, 3],
    ['07-fin-chs-prot', 'cfin', 'CLIENT_HANDSHAKE_TRAFFIC_SECRET', 2, 0],
    ['08-ack-sap-prot', 'sack', 'SERVER_TRAFFIC_SECRET', 3, 0],
    ['09-data-cap-prot', 'cdata', 'CLIENT_TRAFFIC_SECRET', 3, 0],
    ['10-data-sap-prot', 'sdata', 'SERVER_TRAFFIC_SECRET', 3, 1],
    ['11-bye-sap-prot', 'sbye', 'SERVER_TRAFFIC_SECRET', 3, 2],
  ] as const;

  const file = (context: TestContext, name: string) =>
    readShared(context, `captures/illustrated-dtls/caps/${name}`);

  function logged(context: TestContext, label: string) {
    const log = textOf(readShared(context, 'captures/illustrated-dtls/keylog.txt'));
    return fromHex(log.match(new RegExp(`^${label} \\w+ (\\w+)`, 'm'))![1]);
  }

  function message(context: TestContext, name: string) {
    const bytes = file(context, `record-${name}`);
    const content = name.endsWith('hello')
      ? bytes.subarray(FULL_HEADER_LENGTH)
      : bytes.subarray(0, -1);
    const [{ type, messageSeq, bytes: body }] = decodeFragments(content);
    return { type, messageSeq, epoch: 0, body };
  }

  test.for(RECORDS)('%s opens, and seals again to the same bytes', (row, context) => {
    const [name, plainName, label, epoch, sequenceNumber] = row;
    const protection = schedule.protection(logged(context, label), epoch, EMPTY_BYTES);
    const record = file(context, name);
    const inner = file(context, `record-${plainName}`);
    const opened = { type: 0, sequenceNumber: 0, start: 0, end: 0 };

    expect(protection.matches(record, 0)).toBe(true);
    expect(protection.open(record, 0, record.length, 0, opened)).toBe(true);
    expect(opened).toMatchObject({ type: inner.at(-1), sequenceNumber });
    expect(record.subarray(opened.start, opened.end)).toEqual(inner.subarray(0, -1));
    protection.seal(opened.type, sequenceNumber, record, 0, inner.length - 1);
    expect(record).toEqual(file(context, name));
  });

  test('its hellos and its ACK decode, and encode again to the same bytes', (context) => {
    const [client, server] = [message(context, 'chello').body, message(context, 'shello').body];
    expect(encodeClientHello(decodeClientHello(client))).toEqual(client);
    expect(encodeServerHello(decodeServerHello(server))).toEqual(server);
    const ack = file(context, 'record-sack').subarray(0, -1);
    expect(decodeAck(ack)).toEqual([{ epoch: 2, sequenceNumber: 0 }]);
    expect(encodeAck(decodeAck(ack))).toEqual(ack);
  });

  test('its secrets, CertificateVerify and both Finished follow from the client’s key', (context) => {
    const transcript = new Transcript(nodeCrypto, AES_128);
    const add = (...names: string[]) => {
      for (const name of names) transcript.add(message(context, name));
    };
    const clientKey = Uint8Array.from({ length: 32 }, (_, index) => 0x20 + index);
    const { extensions } = decodeServerHello(message(context, 'shello').body);
    const shared = x25519.getSharedSecret(clientKey, extensions.require(SERVER_SHARE).publicKey);

    add('chello', 'shello');
    const handshake = schedule.handshakeSecrets(shared, transcript.hash());
    expect(handshake.client).toEqual(logged(context, 'CLIENT_HANDSHAKE_TRAFFIC_SECRET'));
    expect(handshake.server).toEqual(logged(context, 'SERVER_HANDSHAKE_TRAFFIC_SECRET'));

    add('encext', 'cert');
    const chain = decodeCertificate(message(context, 'cert').body, '1.3');
    const certificate = { chain, key: nodeCrypto.importCertificateKey(chain[0])! };
    const content = certificateVerifyContent('server', transcript.hash());
    const { scheme } = checkSignature(
      certificate,
      message(context, 'cverify').body,
      content,
      '1.3',
    );
    expect(scheme.name).toBe('rsa_pss_rsae_sha256');

    const finished = (secret: Uint8Array) => toHex(schedule.verifyData(secret, transcript.hash()));
    add('cverify');
    expect(finished(handshake.server)).toBe(toHex(message(context, 'sfin').body));
    add('sfin');
    expect(finished(handshake.client)).toBe(toHex(message(context, 'cfin').body));
    const application = schedule.applicationSecrets(handshake.main, transcript.hash());
    expect(application.client).toEqual(logged(context, 'CLIENT_TRAFFIC_SECRET'));
    expect(application.server).toEqual(logged(context, 'SERVER_TRAFFIC_SECRET'));
  });
});

describe('with the label prefix of TLS', () => {
  /** Finds the first value of a name that follows some words, in one section of RFC 8448. */
  function trace(context: TestContext, heading: string) {
    const text = textOf(readShared(context, 'specs/rfc8448.txt')).replace(
      /^(Thomson|RFC 8448).*$/gm,
      '',
    );
    const section = text.slice(text.indexOf(`\n${heading}`));
    return (after: string, name: string) => {
      const rest = section.slice(section.indexOf(after));
      const match = rest.match(new RegExp(`  ${name} \\((\\d+) octets\\):`))!;
      const digits = rest.slice(match.index! + match[0].length).replace(/\s/g, '');
      return fromHex(digits.slice(0, 2 * Number(match[1])));
    };
  }

  const asMessage = (tls: Uint8Array) => ({
    type: tls[0],
    messageSeq: 0,
    epoch: 0,
    body: tls.subarray(4),
  });
  const schedule = new KeySchedule13(nodeCrypto, AES_128, 'tls13 ');

  test('the key schedule gives the values of RFC 8448 §3', (context) => {
    const value = trace(context, '3.  Simple');
    const transcript = new Transcript(nodeCrypto, AES_128);
    const add = (...names: string[]) => {
      for (const name of names) transcript.add(asMessage(value('{client}', name)));
    };

    add('ClientHello', 'ServerHello');
    const handshake = schedule.handshakeSecrets(
      value('secret "handshake"', 'IKM'),
      transcript.hash(),
    );
    expect(handshake).toEqual({
      client: value('c hs traffic', 'expanded'),
      server: value('s hs traffic', 'expanded'),
      main: value('secret "master"', 'secret'),
    });
    expect(schedule.trafficKeys(handshake.server)).toMatchObject({
      key: value('keys for handshake data', 'key expanded'),
      iv: value('keys for handshake data', 'iv expanded'),
    });

    add('EncryptedExtensions', 'Certificate', 'CertificateVerify');
    const finished = schedule.verifyData(handshake.server, transcript.hash());
    expect(toHex(finished)).toBe(toHex(value('calculate finished', 'finished')));
    add('Finished');
    expect(schedule.applicationSecrets(handshake.main, transcript.hash())).toEqual({
      client: value('c ap traffic', 'expanded'),
      server: value('s ap traffic', 'expanded'),
      exporter: value('exp master', 'expanded'),
    });
  });

  test('the transcript after a HelloRetryRequest is that of RFC 8448 §5', (context) => {
    const value = trace(context, '5.  HelloRetryRequest');
    const transcript = new Transcript(nodeCrypto, AES_128);
    transcript.add(asMessage(value('{client}', 'ClientHello')));
    transcript.collapse();
    transcript.add(asMessage(value('{server}', 'ServerHello')));
    transcript.add(asMessage(value('{server}', 'ClientHello')));
    transcript.add(asMessage(value('extract secret "early"', 'ServerHello')));
    expect(toHex(transcript.hash())).toBe(toHex(value('c hs traffic', 'hash')));
  });

  test.for(CIPHER_SUITES.slice(0, 2))(
    'the exporter agrees with Node’s TLS on $name',
    async (suite, context) => {
      const [cert, key] = (['cert', 'key'] as const).map((kind) =>
        readFileSync(fixturePath('server', kind)),
      );
      const server = createServer({ cert, key }, (socket) => socket.on('error', () => {})).listen(
        0,
        '127.0.0.1',
      );
      await once(server, 'listening');
      const { port } = server.address() as AddressInfo;
      const client = connect({
        host: '127.0.0.1',
        port,
        ca: cert,
        servername: 'server.test',
        ciphers: suite.name,
      });
      context.onTestFinished(() => {
        client.destroy();
        server.close();
      });
      let log = '';
      client.on('keylog', (line) => {
        log += line;
      });
      await once(client, 'secureConnect');

      const secret = fromHex(log.match(/^EXPORTER_SECRET \w+ (\w+)/m)![1]);
      const ours = new KeySchedule13(nodeCrypto, suite, 'tls13 ');
      for (const text of ['', 'context']) {
        const expected = client.exportKeyingMaterial(100, 'EXPORTER-test', Buffer.from(text));
        expect(toHex(ours.export(secret, 'EXPORTER-test', 100, bytesOf(text)))).toBe(
          toHex(expected),
        );
      }
    },
  );
});

// No peer that we can install speaks RFC 9146, so these records are put together from its text.
describe('a DTLS 1.2 record with a Connection ID', () => {
  const key = new Uint8Array(32).map((_, index) => index);
  const id = fromHex('a1a2a3');
  const content = bytesOf('hello');

  function build(
    algorithm: 'aes-256-gcm' | 'chacha20-poly1305',
    nonce: string,
    explicit: string,
    zeros: number,
  ) {
    const inner = concatBytes([content, Uint8Array.of(23), new Uint8Array(zeros)]);
    const length = (value: number) => value.toString(16).padStart(4, '0');
    const [placeholder, tls12Cid, cidLength, version] = ['ffffffffffffffff', '19', '03', 'fefd'];
    const [epoch, sequenceNumber, cid] = ['0001', '010203040506', toHex(id)];
    const header = tls12Cid + version + epoch + sequenceNumber + cid;

    const cipher = createCipheriv(algorithm as 'aes-256-gcm', key, fromHex(nonce), {
      authTagLength: 16,
    });
    cipher.setAAD(
      fromHex(
        placeholder +
          tls12Cid +
          cidLength +
          tls12Cid +
          version +
          epoch +
          sequenceNumber +
          cid +
          length(inner.length),
      ),
    );
    const body = concatBytes([
      fromHex(explicit),
      cipher.update(inner),
      cipher.final(),
      cipher.getAuthTag(),
    ]);
    return concatBytes([fromHex(header + length(body.length)), body]);
  }

  test.for([
    ['aes-256-gcm', 'f0f1f2f3', 'f0f1f2f3 0001010203040506', '0001010203040506'],
    ['chacha20-poly1305', 'f0f1f2f3 1010101010101010', 'f0f1f2f3 1011111213141516', ''],
  ] as const)('under %s follows RFC 9146 §4 and §5.3', ([algorithm, iv, nonce, explicit]) => {
    const protection = new Protection12(nodeCrypto, algorithm, 1, { key, iv: fromHex(iv) }, id);
    const record = new Uint8Array(content.length + protection.overhead);
    record.set(content, protection.prefix);
    protection.seal(23, 0x010203040506, record, 0, content.length);
    expect(record).toEqual(build(algorithm, nonce, explicit, 0));

    const padded = build(algorithm, nonce, explicit, 7);
    const opened = { type: 0, sequenceNumber: 0, start: 0, end: 0 };
    expect(protection.open(padded, 0, padded.length, 0, opened)).toBe(true);
    expect(opened).toMatchObject({ type: 23, sequenceNumber: 0x010203040506 });
    expect(padded.subarray(opened.start, opened.end)).toEqual(content);
  });
});
