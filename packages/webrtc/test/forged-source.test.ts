// Whoever posts an offer knows the ICE password, and can write any source address on a packet.

import { nodeCrypto } from '@sealane/crypto/node';
import { type Address, Network } from '@sealane/simulator';
import { describe, expect, test } from 'vitest';
import { ChannelPeer, CLIENT, connectPair, SERVER, startPair } from '../../session/test/rig.ts';
import { readStunMessage } from '../src/stun/reader.ts';
import { StunWriter } from '../src/stun/writer.ts';
import { attributeOf, capturedOffer } from './captures.ts';
import { isStun, Site, sessionOf, signal, webRtcStack } from './stack.ts';

const BYSTANDER = { host: '198.51.100.7', port: 7000 };
const OFFER = capturedOffer('chromium156');

/** The smallest nomination that the answer's credentials allow. */
const checkFor = (answer: string) =>
  new StunWriter('request', new Uint8Array(12))
    .username(`${attributeOf(answer, 'ice-ufrag')}:`)
    .useCandidate()
    .integrity(nodeCrypto, 'sha1', Buffer.from(attributeOf(answer, 'ice-pwd')!))
    .finish();

function postOffer(network: Network, site: Site, offer = OFFER) {
  const { session, sdp } = site.endpoint.answer(offer, [SERVER], network.now);
  site.serve(session, new ChannelPeer(network));
  return checkFor(sdp);
}

function watch(network: Network, address: Address) {
  const packets: Uint8Array[] = [];
  network.filter = ({ to, bytes }) => {
    if (to.host === address.host) packets.push(bytes);
    return true;
  };
  return packets;
}

const sizeOf = (packets: Uint8Array[]) => packets.reduce((sum, { length }) => sum + length, 0);

describe('an address that answers nothing', () => {
  test('gets one ClientHello, and three times what came from it', () => {
    const network = new Network();
    // Only an offer with SNAP draws the large hello, which has key shares.
    const offer = capturedOffer('chromium156-snap');
    const check = postOffer(network, new Site(network, SERVER, 'server'), offer);
    const packets = watch(network, BYSTANDER);
    network.inject(check, BYSTANDER, SERVER);
    network.runFor(100);
    const hello = sizeOf(packets.filter((packet) => !isStun(packet)));
    network.runFor(60_000);
    expect(hello).toBeGreaterThan(1000);
    expect(sizeOf(packets.filter((packet) => !isStun(packet)))).toBe(hello);
    expect(sizeOf(packets)).toBeLessThanOrEqual(1600 + 3 * check.length);
  });

  test('gets no more when the ClientHello is small enough to be repeated', () => {
    const network = new Network();
    const check = postOffer(network, new Site(network, SERVER, 'server'));
    const packets = watch(network, BYSTANDER);
    network.inject(check, BYSTANDER, SERVER);
    network.runFor(60_000);
    expect(packets.filter((packet) => !isStun(packet)).length).toBeGreaterThan(1);
    expect(sizeOf(packets)).toBeLessThanOrEqual(1600 + 3 * check.length);
  });

  test('gets no more when a long username fragment makes our checks large', () => {
    const network = new Network();
    const offer = OFFER.replace(/ice-ufrag:.*/, `ice-ufrag:${'x'.repeat(256)}`);
    const check = postOffer(network, new Site(network, SERVER, 'server'), offer);
    const packets = watch(network, BYSTANDER);
    network.inject(check, CLIENT, SERVER);
    for (let count = 0; count < 20; count++) {
      network.runFor(1000);
      network.inject(check, BYSTANDER, SERVER);
    }
    network.runFor(100);
    expect(packets.length).toBeGreaterThanOrEqual(20);
    expect(sizeOf(packets)).toBeLessThanOrEqual(3 * 20 * check.length);
  });

  test('gets no data when a connected peer sends its own packets in that name', () => {
    const { network, client, server } = connectPair(webRtcStack());
    const channel = client.open({ label: 'redirected' });
    network.runFor(100);
    const packets: Uint8Array[] = [];
    network.filter = (datagram) => {
      if (datagram.from === CLIENT) datagram.from = BYSTANDER;
      else if (datagram.to.host === BYSTANDER.host) packets.push(datagram.bytes);
      return true;
    };
    server.send(server.incoming[0], new Uint8Array(100_000));
    for (let second = 0; second < 20; second++) {
      client.send(channel, 'here');
      network.runFor(1000);
    }
    expect(packets.length).toBeGreaterThan(0);
    expect(packets.filter((packet) => !isStun(packet)).length).toBe(0);
  });
});

describe('an honest peer', () => {
  test.each([
    ['1.3', 'client'],
    ['1.3', 'server'],
    ['1.2', 'client'],
    ['1.2', 'server'],
  ] as const)('waits for no check of ours (DTLS %s, answerer as %s)', (version, dtlsRole) => {
    const { server } = connectPair(
      webRtcStack({ server: { dtlsRole, dtls: { versions: [version] } } }),
    );
    expect(sessionOf(server).stats().ice.checksSent).toBe(0);
  });

  test('that asks for our ML-KEM share waits for no check either', () => {
    const { server } = connectPair(webRtcStack({ client: { snap: false } }));
    expect(sessionOf(server).security?.group).toBe('X25519MLKEM768');
    expect(sessionOf(server).stats().ice.checksSent).toBe(0);
  });

  test('that misses the ClientHello gets it again, once it has answered a check', () => {
    const { network, client, server } = startPair(webRtcStack());
    network.filter = ({ bytes }) => isStun(bytes) || network.now > 100;
    network.runUntil(() => client.connected && server.connected, 1500);
    expect(sessionOf(server).stats().ice.checksSent).toBe(1);
  });

  test('gets its route back from a forger that took it when a check was lost', () => {
    const network = new Network();
    const [client, server] = [new ChannelPeer(network), new ChannelPeer(network)];
    const clientSite = new Site(network, CLIENT, 'client');
    const serverSite = new Site(network, SERVER, 'server');
    const { offerer, answerer } = signal(0, clientSite, serverSite);
    clientSite.serve(offerer, client);
    serverSite.serve(answerer, server);
    network.runFor(1000);

    network.filter = ({ bytes }) => readStunMessage(bytes)?.class !== 'request';
    network.runFor(6500);
    network.filter = undefined;
    const forged = postOffer(network, serverSite);
    for (let second = 0; second < 28; second++) {
      network.inject(forged, CLIENT, SERVER);
      network.runFor(1000);
    }
    expect(server.closed).toBeUndefined();
    const channel = client.open({ label: 'still here' });
    network.runFor(100);
    expect(channel.state).toBe('open');
  });
});
