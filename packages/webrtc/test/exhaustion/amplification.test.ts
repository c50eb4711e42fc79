import { nodeCrypto } from '@sealane/crypto/node';
import { Network } from '@sealane/simulator';
import { expect, test } from 'vitest';
import { Peer } from '../../../dtls/test/pair.ts';
import { ChannelPeer, SERVER } from '../../../session/test/rig.ts';
import { StunWriter } from '../../src/stun/writer.ts';
import { attributeOf, capturedOffer } from '../captures.ts';
import { Site } from '../stack.ts';

const BYSTANDER = { host: '198.51.100.7', port: 7000 };
const sizeOf = (packets) => packets.reduce((sum, { length }) => sum + length, 0);
const request = () => new StunWriter('request', new Uint8Array(12));

/** All that the server ever sends to an address from which these packets seem to come. */
function exchange(packetsFor: (username: string, password: Uint8Array) => Uint8Array[]) {
  const network = new Network();
  const site = new Site(network, SERVER, 'server');
  const offer = capturedOffer('chromium156').replace('actpass', 'active');
  const { session, sdp } = site.endpoint.answer(offer, [SERVER], network.now);
  site.serve(session, new ChannelPeer(network));
  const answers: Uint8Array[] = [];
  network.filter = ({ to, bytes }) => to.host !== BYSTANDER.host || answers.push(bytes) > 0;
  const packets = packetsFor(
    `${attributeOf(sdp, 'ice-ufrag')}:`,
    Buffer.from(attributeOf(sdp, 'ice-pwd')),
  );
  for (const packet of packets) network.inject(packet, BYSTANDER, SERVER);
  network.runFor(600_000);
  return { sent: sizeOf(packets), answers };
}

function smallHello() {
  const client = new Peer('client', { versions: ['1.2'] });
  client.dtls.start(0);
  return client.poll();
}

test('STUN without the password never draws more than its size', () => {
  const answered = [0, 1, 20, 40].flatMap((length) => {
    const { sent, answers } = exchange((username) => [
      (length ? request().username(username.padEnd(length).slice(0, length)) : request()).finish(),
    ]);
    expect(sizeOf(answers)).toBeLessThanOrEqual(sent);
    return answers;
  });
  expect(answered.length).toBeGreaterThan(0);
});

test('a ClientHello without a check draws nothing', () => {
  expect(exchange(smallHello).answers).toEqual([]);
});

test('a ClientHello after a check draws at most three times their size', () => {
  const { sent, answers } = exchange((username, password) => [
    request().username(username).integrity(nodeCrypto, 'sha1', password).finish(),
    ...smallHello(),
  ]);
  // The flight is too large, so a check of ours follows the answer in its place.
  expect(answers.length).toBeGreaterThan(1);

  expect(sizeOf(answers)).toBeLessThanOrEqual(3 * sent);
});
