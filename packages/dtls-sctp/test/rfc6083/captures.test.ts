import { nodeCrypto } from '@sealane/crypto/node';
import { decodePacket } from '@sealane/sctp';
import { routeBetween } from '@sealane/simulator';
import { describe, expect, test } from 'vitest';
import {
  decodeClientHello,
  decodeServerHello,
} from '../../../dtls/src/handshake/messages/hello.ts';
import { HandshakeType } from '../../../dtls/src/handshake/messages/message.ts';
import { checkRenegotiationInfo } from '../../../dtls/src/handshake/v12/secure-renegotiation.ts';
import { Peer } from '../../../dtls/test/pair.ts';
import { Authenticator } from '../../../sctp/src/auth/authenticator.ts';
import { KeyRing } from '../../../sctp/src/auth/key-ring.ts';
import { joinKeyVectors } from '../../../sctp/src/auth/key-vectors.ts';
import { resolvePolicy } from '../../../sctp/src/auth/policy.ts';
import { DtlsSctpEndpoint } from '../../src/index.ts';
import { AuthKeys } from '../../src/rfc6083/auth-keys.ts';
import { capturedMessages, capturedPackets, openCapture } from '../support/capture.ts';
import { ALERT, ALLOW, APPLICATION_DATA } from '../support/old-peer.ts';
import { CLIENT, credentialsOf, SERVER } from '../support/pair.ts';
import { Chunk, chunksOf } from '../support/wiretap.ts';

/** What SCTP-AUTH makes of the AUTH chunks, with the keys that our own code installs. */
function verdicts(port: number, labelBug: boolean) {
  const packets = capturedPackets(port);
  const ring = new KeyRing();
  for (const [index, { schedule, master }] of openCapture(port).secrets.entries()) {
    const exportKeyingMaterial = (label, length) => schedule.export(master, label, length);
    const keys = new AuthKeys({ addKey: ring.add.bind(ring) } as any, labelBug);
    keys.install({ keyId: index + 1, dtls: { exportKeyingMaterial } } as any);
  }
  const [init, initAck] = packets
    .slice(0, 2)
    .map(({ bytes }) => decodePacket(bytes).chunks[0].parameters);
  const authenticator = new Authenticator(nodeCrypto, ring, {
    policy: resolvePolicy({ chunkTypes: [], hmacs: ['sha1'] }),
    peerChunkTypes: [],
    sendHmac: 'sha1',
    keyVectors: joinKeyVectors(init, initAck),
  });
  const results = packets.flatMap(({ bytes }) => {
    const auth = chunksOf(bytes).find(({ type }) => type === Chunk.auth);
    return auth ? [authenticator.verify(bytes, auth.offset)] : [];
  });
  return [...new Set(results)];
}

describe('the capture of OpenSSL on Linux', () => {
  test('§4.8: our keys verify every HMAC, across a renegotiation', () => {
    expect(verdicts(5001, false)).toEqual([0, 1, 2]);
    expect(verdicts(5004, false)).toEqual([0, 1]);
  });

  test('scenario 14: with the NUL label they verify under the option, and are recognised without it', () => {
    expect(verdicts(5002, true)).toEqual([0, 1]);
    expect(verdicts(5002, false)).toEqual([0, 'mistaken-key']);
    expect(verdicts(5004, true)).toEqual([0, 'mistaken-key']);
  });

  test('our record layer opens a full record, a second epoch and close_notify', () => {
    const { records } = openCapture(5001);
    const data = records.filter(({ type }) => type === APPLICATION_DATA);
    expect(data.map(({ epoch, content }) => [epoch, content.length])).toEqual([
      [1, 6],
      [1, 12],
      [1, 16_384],
      [2, 12],
    ]);
    const alerts = records.filter(({ type }) => type === ALERT);
    expect(alerts.map(({ content }) => content.toString('hex'))).toEqual(['0100', '0100']);
  });

  test('a certificate over two records is put together', () => {
    const certificate = openCapture(5004).messages.find(
      ({ type }) => type === HandshakeType.Certificate,
    );
    expect(certificate?.body.length).toBeGreaterThan(20_000);
  });

  test('RFC 5746: its renegotiating hellos pass our check, and only on their own connection', () => {
    const { messages } = openCapture(5001);
    const bodies = (type: number) =>
      messages.filter((each) => each.type === type).map(({ body }) => body);
    const [client, server] = bodies(HandshakeType.Finished);
    const binding = { epoch: 1, isPeerAnonymous: false, verifyData: { client, server } };
    const other = { ...binding, verifyData: { client: server, server: client } };
    for (const hello of [
      decodeClientHello(bodies(HandshakeType.ClientHello)[1]),
      decodeServerHello(bodies(HandshakeType.ServerHello)[1]),
    ]) {
      expect(checkRenegotiationInfo(hello, binding)).toBe(true);
      expect(() => checkRenegotiationInfo(hello, other)).toThrow(/not bound/);
    }
  });

  test('a ClientHello with a session ticket gets a full handshake', () => {
    const [{ bytes }] = capturedMessages(5006, 1);
    expect(decodeClientHello(bytes.subarray(25)).extensions.raw.get(35)?.length).toBeGreaterThan(
      100,
    );
    const rfc6083 = { isFallback: true, allowAnonymous: false };
    const server = new Peer('server', { carrier: 'sctp', rfc6083 });
    server.dtls.openRecord(bytes, 0);
    expect(server.poll().map((record) => record[13])).toEqual([2, 11, 12, 13, 14]);
  });

  test.for([
    ['allow', ALLOW, Chunk.initAck],
    ['never', {}, Chunk.abort],
  ] as const)('§6.5.2: the INIT of Linux is answered as %s says', ([, policy, answer]) => {
    const endpoint = new DtlsSctpEndpoint({
      ...policy,
      crypto: nodeCrypto,
      credentials: credentialsOf('server'),
      lowerLayer: 'ip',
      localPort: 5001,
      maxPacketSize: 1232,
      listen: true,
    });
    endpoint.handlePacket(capturedPackets(5001)[0].bytes, 0, routeBetween(SERVER, CLIENT));
    const buffer = new Uint8Array(1232);
    expect(chunksOf(buffer.subarray(0, endpoint.pollTransmit(buffer, 0)))[0].type).toBe(answer);
  });
});
