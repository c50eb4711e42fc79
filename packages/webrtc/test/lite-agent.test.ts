// The checks here are written, and the responses read, by werift's STUN codec.

import { nodeCrypto } from '@sealane/crypto/node';
import { type Address, routeBetween } from '@sealane/simulator';
import { describe, expect, test } from 'vitest';
import { classes, Message, methods, parseMessage } from 'werift';
import { CLIENT, SERVER } from '../../session/test/rig.ts';
import type { WebRtcOptions } from '../src/index.ts';
import { StunWriter } from '../src/stun/writer.ts';
import { attributeOf, capturedCheck, capturedOffer } from './captures.ts';
import { createEndpoint, isStun } from './stack.ts';

const OFFER = capturedOffer('chromium156');
const ELSEWHERE = { host: '198.51.100.7', port: 7000 };
const HANDSHAKE_RECORD = Uint8Array.of(22, 0xfe, 0xfd, 0, 0);

function answered(
  options: Partial<WebRtcOptions> = {},
  endpoint = createEndpoint('server', { dtlsRole: 'server', ...options }),
) {
  const { session, sdp } = endpoint.answer(OFFER, [SERVER], 0);
  const key = Buffer.from(attributeOf(sdp, 'ice-pwd')!);
  const username = `${attributeOf(sdp, 'ice-ufrag')}:${attributeOf(OFFER, 'ice-ufrag')}`;

  function check({ nominate = false, role = 'ICE-CONTROLLING', password = key } = {}) {
    const message = new Message(methods.BINDING, classes.REQUEST);
    message
      .setAttribute('USERNAME', username)
      .setAttribute('PRIORITY', 1)
      .setAttribute(role as any, 1n);
    if (nominate) message.setAttribute('USE-CANDIDATE', null);
    return message.addMessageIntegrity(password).addFingerprint().bytes;
  }

  /** Returns all that is sent in reply. */
  function deliver(packet: Uint8Array, from: Address = CLIENT, now = 0) {
    endpoint.handlePacket(Uint8Array.from(packet), now, routeBetween(SERVER, from));
    const replies: Buffer[] = [];
    const buffer = new Uint8Array(2000);
    for (const source of [endpoint, session]) {
      for (let length = source.pollTransmit(buffer, now); length > 0; ) {
        replies.push(Buffer.from(buffer.subarray(0, length)));
        length = source.pollTransmit(buffer, now);
      }
    }
    return replies;
  }

  return { endpoint, session, key, username, check, deliver };
}

function responseTo(request: Buffer, password = attributeOf(OFFER, 'ice-pwd')!) {
  const response = new Message(methods.BINDING, classes.RESPONSE, request.subarray(8, 20));
  response.setAttribute('XOR-MAPPED-ADDRESS', [SERVER.host, SERVER.port]);
  return response.addMessageIntegrity(Buffer.from(password)).addFingerprint().bytes;
}

const errorCodeOf = (reply: Buffer, key?: Buffer) =>
  parseMessage(reply, key)?.getAttributeValue('ERROR-CODE')[0];

describe('a check', () => {
  test("is answered, with integrity, with the sender's address", () => {
    const { check, deliver, key } = answered();
    const request = check();
    const [reply, ...more] = deliver(request);
    const response = parseMessage(reply, key);
    expect(response?.messageClass).toBe(classes.RESPONSE);
    expect(response?.transactionId).toEqual(request.subarray(8, 20));
    expect(response?.attributesKeys).toEqual([
      'XOR-MAPPED-ADDRESS',
      'MESSAGE-INTEGRITY',
      'FINGERPRINT',
    ]);
    expect(response?.getAttributeValue('XOR-MAPPED-ADDRESS')).toEqual([CLIENT.host, CLIENT.port]);
    expect(more).toEqual([]);
  });

  test('with a wrong password or an unknown username gets a smaller 401, and no route', () => {
    const { check, deliver, session } = answered();
    for (const request of [
      check({ password: Buffer.from('wrong') }),
      capturedCheck('firefox153'),
    ]) {
      const [reply] = deliver(request);
      expect(errorCodeOf(reply)).toBe(401);
      expect(parseMessage(reply)?.attributesKeys).not.toContain('MESSAGE-INTEGRITY');
      expect(reply.length).toBeLessThan(request.length);
    }
    expect(session.route).toBeUndefined();
  });

  test('without credentials gets a 400, unless that would be larger than it', () => {
    const { deliver, username } = answered();
    const bare = () => new StunWriter('request', new Uint8Array(12));
    expect(errorCodeOf(deliver(bare().username(username).finish())[0])).toBe(400);
    expect(deliver(bare().finish())).toEqual([]);
  });

  test('with unknown required attributes gets a 420 that lists the first few', () => {
    const { deliver, username, key, session } = answered();
    const writer = new StunWriter('request', new Uint8Array(12)).username(username);
    for (let type = 0x7000; type < 0x7100; type++) writer.attribute(type, new Uint8Array(0));
    const [reply] = deliver(writer.integrity(nodeCrypto, 'sha1', key).finish());
    expect(reply.toString('hex')).toMatch(/0009001500000414.*000a001070007001.{20}70070008/);
    expect(session.route).toBeUndefined();
  });

  test('from a peer that thinks itself controlled gets a 487 (RFC 8445 §7.3.1.1)', () => {
    const { check, deliver, key, session } = answered();
    expect(errorCodeOf(deliver(check({ role: 'ICE-CONTROLLED' }))[0], key)).toBe(487);
    expect(session.route).toBeUndefined();
  });
});

describe('DTLS', () => {
  test('starts on the first route that passes a check, before any nomination', () => {
    const { check, deliver } = answered({ dtlsRole: 'client' });
    const [response, hello] = deliver(check());
    expect([isStun(response), hello[0]]).toEqual([true, 22]);
  });

  test('is taken only from a route that passed a check', () => {
    const { check, deliver, session } = answered();
    const seen = () => Object.values(session.stats().dtls.discards).reduce((sum, n) => sum + n);
    deliver(check());
    deliver(check({ password: Buffer.from('wrong') }), ELSEWHERE);
    deliver(HANDSHAKE_RECORD, ELSEWHERE);
    session.handlePacket(HANDSHAKE_RECORD, 0, routeBetween(SERVER, ELSEWHERE));
    expect(seen()).toBe(0);
    deliver(HANDSHAKE_RECORD, CLIENT);
    expect(seen()).toBe(1);
  });
});

describe('another route', () => {
  test('that is nominated takes over once it answers a check of ours', () => {
    const { check, deliver, session } = answered();
    deliver(check());
    expect(deliver(check(), ELSEWHERE, 10)).toHaveLength(1);
    const [, challenge] = deliver(check({ nominate: true }), ELSEWHERE, 20);
    const peerKey = Buffer.from(attributeOf(OFFER, 'ice-pwd')!);
    expect(parseMessage(challenge, peerKey)?.attributesKeys).toContain('ICE-CONTROLLED');

    deliver(responseTo(challenge, 'wrong password'), ELSEWHERE, 30);
    deliver(responseTo(check()), ELSEWHERE, 30);
    deliver(responseTo(challenge), CLIENT, 30);
    expect(session.route?.remoteHost).toBe(CLIENT.host);
    deliver(responseTo(challenge), ELSEWHERE, 30);
    expect(session.route?.remoteHost).toBe(ELSEWHERE.host);
  });

  test('that is not nominated takes over only once the old one is silent', () => {
    const { check, deliver, session } = answered();
    deliver(check({ nominate: true }));
    expect(deliver(check(), ELSEWHERE, 6000)).toHaveLength(1);
    const [, challenge] = deliver(check(), ELSEWHERE, 7000);
    deliver(responseTo(challenge), ELSEWHERE, 7010);
    expect(session.route?.remoteHost).toBe(ELSEWHERE.host);
  });

  test('pushes out the stalest when there are eight, but never the one in use', () => {
    const { check, deliver, endpoint } = answered();
    const addresses = Array.from({ length: 20 }, (_, index) => ({ ...CLIENT, port: index + 1 }));
    for (const address of addresses) deliver(check(), address, address.port);
    const known = addresses.filter((address) =>
      endpoint.handlePacket(HANDSHAKE_RECORD, 30, routeBetween(SERVER, address)),
    );
    expect(known.map(({ port }) => port)).toEqual([1, 14, 15, 16, 17, 18, 19, 20]);
  });

  test('that a second session is using cannot be taken by forging its address', () => {
    const victim = answered();
    const forger = answered({}, victim.endpoint);
    victim.deliver(victim.check());
    expect(forger.deliver(forger.check(), CLIENT, 100)).toEqual([]);
    const route = routeBetween(SERVER, CLIENT);
    expect(victim.endpoint.handlePacket(HANDSHAKE_RECORD, 100, route)).toBe(victim.session);
  });
});
