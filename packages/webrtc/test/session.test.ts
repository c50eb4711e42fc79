import { X509Certificate } from 'node:crypto';
import { Network } from '@sealane/simulator';
import { SealaneError } from '@sealane/wire';
import { describe, expect, test } from 'vitest';
import { fixtureDer } from '../../crypto/test/credentials.ts';
import { ChannelPeer, CLIENT, connectPair, SERVER, startPair } from '../../session/test/rig.ts';
import { createEndpoint, isStun, Site, sessionOf, signal, webRtcStack } from './stack.ts';

const certificate = (name: 'client' | 'server' | 'other') =>
  new X509Certificate(fixtureDer(name, 'cert'));

const announcing =
  (...fingerprints: string[]) =>
  (sdp: string) =>
    sdp.replace(
      /a=fingerprint:.*/,
      fingerprints.map((value) => `a=fingerprint:${value}`).join('\r\n'),
    );

describe('the fingerprint', () => {
  const wrong = announcing(`sha-256 ${certificate('other').fingerprint256}`);

  describe.each(['1.3', '1.2'] as const)('on DTLS %s', (version) => {
    test.each([
      ['offer', 'client'],
      ['offer', 'server'],
      ['answer', 'client'],
      ['answer', 'server'],
    ] as const)('when wrong in the %s, refuses the peer (answerer as %s)', (where, dtlsRole) => {
      const edit = where === 'offer' ? { editOffer: wrong } : { editAnswer: wrong };
      const stack = webRtcStack({ ...edit, server: { dtlsRole, dtls: { versions: [version] } } });
      const { network, client, server } = startPair(stack);
      client.send(client.open({ label: 'secret' }), 'secret');
      network.runFor(1000);

      const [checker, refused] = where === 'offer' ? [server, client] : [client, server];
      expect(checker.closed?.error?.code).toBe('ERR_FINGERPRINT_MISMATCH');
      expect(refused.closed?.error?.code).toBe('ERR_DTLS_ALERT');
      // With SNAP, a DTLS 1.3 client is connected until it hears that it was refused.
      expect([checker.connected, server.incoming]).toEqual([false, []]);
    });
  });

  test('may be any of several, and is reported as SHA-256', () => {
    const editOffer = announcing(
      `sha-512 ${certificate('other').fingerprint512}`,
      `sha-512 ${certificate('client').fingerprint512}`,
    );
    const { server } = connectPair(webRtcStack({ editOffer }));
    expect(sessionOf(server).peerFingerprint).toBe(
      `sha-256 ${certificate('client').fingerprint256}`,
    );
  });

  test('under a weaker hash does not make up for a wrong one under a stronger', () => {
    const editOffer = announcing(
      `sha-512 ${certificate('other').fingerprint512}`,
      `sha-256 ${certificate('client').fingerprint256}`,
    );
    const { network, server } = startPair(webRtcStack({ editOffer }));
    network.runFor(1000);
    expect(server.closed?.error?.code).toBe('ERR_FINGERPRINT_MISMATCH');
  });
});

test.each(['1.3', '1.2'] as const)('on DTLS %s every packet fits 1280 bytes of IPv6', (version) => {
  const stack = webRtcStack({ server: { dtls: { versions: [version] }, sctp: { localPort: 7 } } });
  const { network, client, server } = startPair(stack);
  let largest = 0;
  network.filter = ({ bytes }) => {
    largest = Math.max(largest, bytes.length);
    return true;
  };
  const channel = client.open({ label: 'sizes' });
  for (let size = 1100; size < 1300; size++) client.send(channel, new Uint8Array(size));
  network.runUntil(() => server.received(server.incoming[0]).length === 200);
  expect(sessionOf(client).security?.version).toBe(version);
  expect(largest + 48).toBeLessThanOrEqual(1280);
  expect(largest + 48).toBeGreaterThan(1250);
});

test.each([
  [true, true],
  [true, false],
  [false, true],
  [false, false],
])('scenario 13: zero checksums, announced by client %s and server %s', (ofClient, ofServer) => {
  const stack = webRtcStack({
    client: { sctp: { zeroChecksum: ofClient } },
    server: { sctp: { zeroChecksum: ofServer } },
  });
  const { network, client, server } = connectPair(stack);
  const channel = client.open({ label: 'sums' });
  network.runUntil(() => channel.state === 'open');
  network.runFor(1000);

  const [atClient, atServer] = [client, server].map((peer) => sessionOf(peer).stats().sctp);
  expect(atClient.checksumsSaved.received > 0).toBe(ofClient && ofServer);
  expect(atServer.checksumsSaved.received > 0).toBe(ofClient && ofServer);
  expect(atClient.checksumsSaved.sent).toBe(atServer.checksumsSaved.received);
  expect(atServer.checksumsSaved.sent).toBe(atClient.checksumsSaved.received);
  expect([atClient.discards.checksum, atServer.discards.checksum]).toEqual([0, 0]);
});

describe('closing', () => {
  function withChannel() {
    const pair = connectPair(webRtcStack());
    const channel = pair.client.open({ label: 'brief' });
    pair.network.runFor(1000);
    return { ...pair, channel };
  }

  /** On DTLS 1.3 an alert is two bytes in a record, and no SCTP packet is so short. */
  const isAlert = (packet: Uint8Array) => packet.length < 30;

  test('a shutdown delivers what is queued, then ends SCTP, then sends close_notify', () => {
    const { network, client, server, channel } = withChannel();
    const fromClient: Uint8Array[] = [];
    network.filter = ({ bytes, from }) => from !== CLIENT || fromClient.push(bytes) > 0;
    client.send(channel, new Uint8Array(100_000));
    client.transport.shutdown(network.now);
    network.runFor(2000);

    expect(server.received(server.incoming[0])[0]).toHaveLength(100_000);
    expect([client.closed, server.closed]).toEqual(
      Array(2).fill({ type: 'closed', error: undefined }),
    );
    expect(fromClient.findIndex(isAlert)).toBe(fromClient.length - 1);
  });

  test.each([
    ['SHUTDOWN COMPLETE', isAlert, 1000],
    ['close_notify too', () => false, 5000],
  ])('a shutdown is clean for the peer that misses %s', (_, survives, limit) => {
    const { network, client, server } = withChannel();
    network.filter = ({ bytes }) => client.closed === undefined || survives(bytes);
    client.transport.shutdown(network.now);
    network.runUntil(() => server.closed !== undefined, limit);
    expect(server.closed?.error).toBeUndefined();
  });

  test.each([
    ['ABORT', (packet: Uint8Array) => !isAlert(packet)],
    ['close_notify', isAlert],
  ])("the peer's %s ends the session at once, after what was received", (_, survives) => {
    const { network, client, server, channel } = withChannel();
    client.send(channel, 'goodbye');
    network.runFor(0);
    network.filter = ({ bytes }) => survives(bytes);
    client.transport.abort(new SealaneError('ERR_TEST', 'leaving'), network.now);
    network.runFor(10);

    expect(server.received(server.incoming[0])).toEqual(['goodbye']);
    expect(server.closed?.error?.code).toBe('ERR_PEER_CLOSED');
    expect(server.events.at(-1)).toMatchObject({
      type: 'channel-closed',
      // A browser has no other way to close, so to a channel it is no error.
      channel: { error: undefined },
    });
  });
});

describe('a session that never connects', () => {
  test.each([
    ['no ICE check arrived', () => false],
    ['the DTLS handshake stalled', isStun],
  ])('ends after connectTimeout, and says that %s', (cause, survives) => {
    const { network, server } = startPair(webRtcStack({ server: { connectTimeout: 5000 } }));
    network.filter = ({ bytes }) => survives(bytes);
    network.runUntil(() => server.closed !== undefined);
    expect(network.now).toBe(5000);
    expect(server.closed?.error).toMatchObject({
      code: 'ERR_CONNECT_TIMEOUT',
      message: expect.stringContaining(cause),
    });
  });

  test('ends if its offer is never answered, and can send nothing meanwhile', () => {
    const { session } = createEndpoint('client', { connectTimeout: 5000 }).offer(100);
    expect(() => session.send({ streamId: 0, ppid: 51 }, Uint8Array.of(1), 100)).toThrow(
      /no answer/,
    );
    session.handleTimeout(session.nextDeadline());
    expect(session.pollEvent()).toMatchObject({ error: { code: 'ERR_CONNECT_TIMEOUT' } });
    expect([session.pollEvent(), session.nextDeadline()]).toEqual([undefined, Infinity]);
  });
});

describe('one port', () => {
  function join(network: Network, site: Site, port: number) {
    const clientSite = new Site(network, { host: CLIENT.host, port }, 'client');
    const { offerer, answerer } = signal(network.now, clientSite, site);
    const [client, server] = [new ChannelPeer(network), new ChannelPeer(network)];
    clientSite.serve(offerer, client);
    site.serve(answerer, server);
    server.onMessage = (message, channel) => server.send(channel, `${port}: ${message}`);
    const channel = client.open({ label: 'echo' });
    client.send(channel, `from ${port}`);
    return { client, server, replies: () => client.received(channel) };
  }

  test('serves many peers at once and keeps them apart', () => {
    const network = new Network({ loss: 0.02, jitter: 20 });
    const site = new Site(network, SERVER, 'server');
    const ports = Array.from({ length: 60 }, (_, index) => 10_000 + index);
    const peers = ports.map((port) => join(network, site, port));
    network.runUntil(() => peers.every(({ replies }) => replies().length > 0));
    expect(peers.map(({ replies }) => replies())).toEqual(
      ports.map((port) => [`${port}: from ${port}`]),
    );
  });

  test('takes no more than maxPeers until one has left', () => {
    const network = new Network();
    const site = new Site(network, SERVER, 'server', { maxPeers: 1 });
    const first = join(network, site, 1);
    expect(() => join(network, site, 2)).toThrow(
      expect.objectContaining({ code: 'ERR_TOO_MANY_PEERS' }),
    );
    first.client.transport.shutdown(network.now);
    network.runFor(1000);
    const second = join(network, site, 2);
    network.runFor(1000);
    expect(second.replies()).toEqual(['2: from 2']);
  });

  test('gives the address of a peer that vanished to the next that has it', () => {
    const network = new Network();
    const site = new Site(network, SERVER, 'server');
    const vanished = join(network, site, 1);
    network.runFor(1000);
    const next = join(network, site, 1);
    network.runFor(120_000);
    expect(vanished.server.closed?.error?.code).toBe('ERR_CONSENT_EXPIRED');
    expect([next.replies(), next.server.closed]).toEqual([['1: from 1'], undefined]);
  });
});
