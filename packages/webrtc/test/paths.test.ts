import { nodeCrypto } from '@sealane/crypto/node';
import type { Address, Datagram, Network } from '@sealane/simulator';
import { describe, expect, test } from 'vitest';
import { CLIENT, connectPair, SERVER, startPair } from '../../session/test/rig.ts';
import { Attribute } from '../src/stun/format.ts';
import { readStunMessage } from '../src/stun/reader.ts';
import { StunWriter } from '../src/stun/writer.ts';
import { attributeOf } from './captures.ts';
import { isStun, sessionOf, webRtcStack } from './stack.ts';

const ELSEWHERE = { host: '198.51.100.7', port: 7000 };
const deadEnds = [1, 2, 3].map((port) => ({ host: '203.0.113.1', port }));

const isCheck = (bytes: Uint8Array) => readStunMessage(bytes)?.class === 'request';

function record(network: Network, survives = (_: Datagram) => true) {
  const log: (Datagram & { time: number })[] = [];
  network.filter = (datagram) => {
    log.push({ ...datagram, time: network.now });
    return survives(datagram);
  };
  return log;
}

/** The client's NAT forgets its mapping, and gives it a new one. */
function rebind(network: Network, outside: Address) {
  network.filter = (datagram) => {
    if (datagram.from === CLIENT) datagram.from = outside;
    else if (datagram.to.host === outside.host) datagram.to = CLIENT;
    else return false;
    return true;
  };
}

describe('the controlling agent', () => {
  test('checks candidates 50 ms apart, best first, and nominates the one that answers', () => {
    const { network, client } = startPair(webRtcStack({ announce: [...deadEnds, SERVER] }));
    const log = record(network);
    network.runFor(3000);
    const checks = log
      .filter(({ bytes }) => isCheck(bytes))
      .map(({ time, to, bytes }) => [time, to.port, readStunMessage(bytes)?.useCandidate]);
    expect(checks).toEqual([
      [0, 1, false],
      [50, 2, false],
      [100, 3, false],
      [150, SERVER.port, false],
      [170, SERVER.port, true],
    ]);
    expect(client.connected).toBe(true);
  });

  test.each([
    ['203.0.113.1:1, 203.0.113.1:2, 203.0.113.1:3: UDP may be blocked', { announce: deadEnds }],
    ['refused with STUN error 401', { editAnswer: (sdp: string) => sdp.replace('ufrag:', '$&x') }],
  ])('fails when connectTimeout has passed, and says: %s', (cause, options) => {
    const { network, client } = startPair(webRtcStack(options));
    network.runUntil(() => client.closed !== undefined);
    expect(network.now).toBe(30_000);
    expect(client.closed?.error).toMatchObject({
      code: 'ERR_CONNECT_TIMEOUT',
      message: expect.stringContaining(cause),
    });
  });

  test('goes on in a new transaction after 7 requests (RFC 8489 §6.2.1), and connects late', () => {
    const patient = { connectTimeout: 60_000 };
    const { network, client } = startPair(webRtcStack({ client: patient, server: patient }));
    const log = record(network, () => network.now > 50_000);
    network.runUntil(() => client.connected || client.closed !== undefined);
    expect(client.connected).toBe(true);
    const ids = log.map(({ bytes }) => bytes.subarray(8, 20).join());
    expect([ids.lastIndexOf(ids[0]), ids.lastIndexOf(ids[7])]).toEqual([6, 13]);
  });

  test('fails at once when the peer itself refuses every candidate', () => {
    const password = 'p'.repeat(24);
    const editAnswer = (sdp: string) => sdp.replace(/ice-pwd:\S+/, `ice-pwd:${password}`);
    const { network, client } = startPair(webRtcStack({ editAnswer }));
    record(network, ({ bytes, to }) => {
      const refusal = new StunWriter('error', bytes.subarray(8, 20)).errorCode('roleConflict');
      refusal.integrity(nodeCrypto, 'sha1', Buffer.from(password));
      network.inject(refusal.finish(), to, CLIENT, 1);
      return false;
    });
    network.runUntil(() => client.closed !== undefined, 100);
    expect(client.closed?.error).toMatchObject({
      code: 'ERR_ICE_FAILED',
      message: expect.stringContaining('STUN error 487'),
    });
  });

  test('believes no response without the password, or from another address', () => {
    const { network, client } = startPair(webRtcStack({ announce: [SERVER, deadEnds[0]] }));
    const log = record(network, (datagram) => {
      if (datagram.from === SERVER) datagram.from = deadEnds[0];
      else {
        const forged = new StunWriter('success', datagram.bytes.subarray(8, 20));
        forged.integrity(nodeCrypto, 'sha1', Buffer.from('a guess'));
        network.inject(forged.finish(), datagram.to, CLIENT, 1);
      }
      return true;
    });
    network.runUntil(() => client.closed !== undefined);
    expect(client.closed?.error?.code).toBe('ERR_CONNECT_TIMEOUT');
    expect(log.filter(({ from, bytes }) => from === CLIENT && !isStun(bytes))).toEqual([]);
  });
});

describe('consent (RFC 7675)', () => {
  test('is renewed every 4 to 6 s, each time in a new transaction, and keeps an idle peer', () => {
    const { network, client, server } = connectPair(webRtcStack());
    const log = record(network);
    network.runFor(600_000);
    const checks = log.filter(({ bytes }) => isCheck(bytes));
    const gaps = checks.slice(1).map(({ time }, index) => time - checks[index].time);
    expect(Math.min(...gaps)).toBeGreaterThanOrEqual(4000);
    expect(Math.max(...gaps)).toBeLessThanOrEqual(6000);
    expect(new Set(checks.map(({ bytes }) => bytes.subarray(8, 20).join())).size).toBe(
      checks.length,
    );
    expect([client.closed, server.closed]).toEqual([undefined, undefined]);
  });

  test('expires 30 s after the last check, though data flows, and then nothing is sent', () => {
    const { network, client, server } = connectPair(webRtcStack());
    const channel = client.open({ label: 'busy' });
    const log = record(network, ({ bytes }) => !isStun(bytes));
    while (network.now < 29_000) {
      client.send(channel, 'tick');
      network.runFor(1000);
    }
    network.runFor(29_900 - network.now);
    expect([client.closed, server.closed]).toEqual([undefined, undefined]);

    network.runFor(60_000);
    const codes = [client, server].map(({ closed }) => closed?.error?.code);
    expect(codes).toEqual(['ERR_CONSENT_EXPIRED', 'ERR_CONSENT_EXPIRED']);
    expect(log.filter(({ time }) => time >= 30_000)).toEqual([]);
  });

  test('ends at once with an authenticated 403 (§5.2)', () => {
    let password = '';
    const editAnswer = (sdp: string) => {
      password = attributeOf(sdp, 'ice-pwd')!;
      return sdp;
    };
    const { network, client } = connectPair(webRtcStack({ editAnswer }));
    network.filter = (datagram) => {
      if (datagram.from !== SERVER || !isStun(datagram.bytes)) return true;
      datagram.bytes = new StunWriter('error', datagram.bytes.subarray(8, 20))
        .attribute(Attribute.errorCode, Uint8Array.of(0, 0, 4, 3))
        .integrity(nodeCrypto, 'sha1', Buffer.from(password))
        .finish();
      return true;
    };
    network.runFor(6000);
    expect(client.closed?.error?.code).toBe('ERR_PEER_CLOSED');
  });
});

describe('a peer that changes address', () => {
  test.each(['sending', 'receiving'])('loses nothing while it is %s', (direction) => {
    const { network, client, server } = connectPair(webRtcStack());
    const [sender, receiver] = direction === 'sending' ? [client, server] : [server, client];
    const channel = sender.open({ label: 'moving' });
    const sent = Array.from({ length: 300 }, (_, index) => `${index}`.padEnd(1000));
    for (const message of sent) sender.send(channel, message);
    network.runFor(50);
    rebind(network, ELSEWHERE);

    network.runUntil(() => receiver.received(receiver.incoming[0]).length === sent.length, 15_000);
    expect(receiver.received(receiver.incoming[0])).toEqual(sent);
    network.runFor(120_000);
    expect(server.closed).toBeUndefined();
    expect(sessionOf(server).route?.remoteHost).toBe(ELSEWHERE.host);
    expect(sessionOf(server).stats().ice.routeChanges).toBe(1);
  });
});

test('packets replayed from elsewhere neither capture a session nor keep it alive', () => {
  const { network, client, server } = startPair(webRtcStack());
  const log = record(network);
  const channel = client.open({ label: 'watched' });
  network.runFor(20_000);
  const captured = log.filter(({ from }) => from === CLIENT);
  const replayFor = (seconds: number) => {
    for (let second = 0; second < seconds; second++) {
      for (const { bytes } of captured) network.inject(bytes, ELSEWHERE, SERVER);
      network.runFor(1000);
    }
  };

  replayFor(10);
  server.send(server.incoming[0], 'still yours');
  network.runFor(10);
  expect(client.received(channel)).toEqual(['still yours']);

  network.detach(CLIENT);
  replayFor(31);
  expect(server.closed?.error?.code).toBe('ERR_CONSENT_EXPIRED');
  const toReplayer = log.filter(({ to }) => to.host === ELSEWHERE.host);
  expect(toReplayer.length).toBeGreaterThan(0);
  expect(toReplayer.every(({ bytes }) => isStun(bytes))).toBe(true);
});
