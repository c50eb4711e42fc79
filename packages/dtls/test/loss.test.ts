import { NEVER } from '@sealane/wire';
import { describe, expect, test } from 'vitest';
import { isClientHello, measureRecord } from '../src/index.ts';
import { editClientHello, misbehave } from './misbehave.ts';
import { CLIENT, otherRole, Pair, Peer, SERVER, VERSIONS } from './pair.ts';

describe.for(VERSIONS)('DTLS %s', (version) => {
  const versions = [version];
  const [first, last] =
    version === '1.3' ? (['client', 'server'] as const) : (['server', 'client'] as const);

  test('connects whichever packet, or pair of packets, is dropped', () => {
    const both = { versions, verifyAddress: true, maxDatagramSize: 300 };
    const count = new Pair({ both }).connect().network.packetCount;
    expect(count).toBeGreaterThan(8);
    for (let one = 0; one < count; one++) {
      // The second may be a retransmission, and so lie beyond the packets of a clean run.
      for (let other = one; other < count + 3; other++) {
        const pair = new Pair({ both });
        pair.network.filter = ({ index }) => index !== one && index !== other;
        expect(pair.connect().exchange()).toEqual(['ping', 'pong']);
        expect(pair.network.now).toBeLessThan(2000);
      }
    }
  });

  test('connects under 10% loss, duplication and reordering, over many seeds', () => {
    for (let seed = 0; seed < 150; seed++) {
      const pair = new Pair({
        both: { versions, verifyAddress: seed % 2 === 0, maxDatagramSize: seed % 3 ? 300 : 1200 },
        network: { seed, loss: 0.1, duplication: 0.1, jitter: 60 },
      });
      expect(pair.connect().exchange()).toEqual(['ping', 'pong']);
    }
  });

  test.for([0, 0.05])('connects through the smallest datagrams at a loss of %d', (loss) => {
    const pair = new Pair({
      both: { versions, maxDatagramSize: 64, verifyAddress: true, key: 'rsa' },
      network: { maxPacketSize: 64, jitter: 30, loss },
    });
    expect(pair.connect().exchange()).toEqual(['ping', 'pong']);
  });

  test('sends ten records at a time, and none twice (RFC 9147 §5.8.3)', () => {
    const pair = new Pair({ both: { versions, maxDatagramSize: 100, key: 'rsa' } });
    const bursts = new Map<string, number>();
    pair.network.filter = ({ from, bytes }) => {
      const key = `${from.host} ${pair.network.now}`;
      for (let at = 0; at < bytes.length; at += measureRecord(bytes, at, bytes.length - at, 0)) {
        bursts.set(key, (bursts.get(key) ?? 0) + 1);
      }
      return true;
    };
    pair.connect();
    expect(Math.max(...bursts.values())).toBe(10);
    expect(pair.server.dtls.stats().retransmissions).toBe(0);
  });

  test('numbers its answer as the hello was, in a cookie exchange (RFC 6347 §4.2.1)', () => {
    const pair = new Pair({ both: { versions, verifyAddress: true } });
    const numbers = [];
    pair.network.filter = ({ index, from, bytes }) => {
      if (from === SERVER) numbers.push(bytes[10]);
      return index >= 2;
    };
    pair.connect();
    expect(numbers.slice(0, 2)).toEqual([2, 3]);
  });

  test('falls back to small datagrams on a path that drops large ones (RFC 9147 §4.4)', () => {
    const pair = new Pair({ both: { versions, groups: undefined, key: 'rsa' } });
    pair.network.filter = ({ bytes }) => bytes.length <= 548;
    expect(pair.connect().exchange()).toEqual(['ping', 'pong']);
    expect(pair.network.now).toBeLessThan(10_000);
  });

  test('sends nothing twice when packets are only reordered', () => {
    for (let seed = 0; seed < 20; seed++) {
      const pair = new Pair({
        both: { versions, maxDatagramSize: 200 },
        network: { seed, jitter: 40 },
      }).connect();
      expect(
        pair.client.dtls.stats().retransmissions + pair.server.dtls.stats().retransmissions,
      ).toBe(0);
    }
  });

  test('backs off from 400 ms and gives up after a minute (RFC 9147 §5.8.2)', () => {
    const { network, client } = new Pair({ both: { versions } });
    const times: number[] = [];
    network.filter = () => times.push(network.now) < 0;
    network.runUntil(() => client.error !== undefined);
    expect(times).toEqual([0, 400, 1200, 2800, 6000, 12_400, 25_200, 50_800]);
    expect(network.now).toBe(60_000);
    expect(client.error!.code).toBe('ERR_DTLS_TIMEOUT');
    expect(client.dtls.nextDeadline()).toBe(NEVER);
  });

  test('a server gives up on a client that falls silent after the cookie request', () => {
    const { network, server } = new Pair({ both: { versions, verifyAddress: true } });
    network.filter = ({ index }) => index === 0;
    network.runFor(61_000);
    expect(server.error?.code).toBe('ERR_DTLS_TIMEOUT');
    expect(network.packetCount).toBe(8 + 1);
  });

  test('recovers when the server’s last packet is lost five times', () => {
    const pair = new Pair({ both: { versions } });
    let lost = 0;
    pair.network.filter = ({ from }) => !(from === SERVER && pair.server.connected && lost++ < 5);
    expect(pair.connect().exchange()).toEqual(['ping', 'pong']);
    // From its third repetition the flight is two datagrams, and DTLS 1.3 acknowledges each.
    expect(pair.client.dtls.stats().retransmissions).toBe(version === '1.3' ? 4 : 5);
  });

  test('holds data that overtakes the last flight, and delivers it after connected', () => {
    const pair = new Pair({ both: { versions } });
    pair[first].onConnected = () => pair.deliver(last, pair[first].seal('first'));
    pair.connect();
    expect(pair[last].received).toEqual(['first']);
    expect(pair[last].events.slice(-2)).toEqual(['connected', 'data']);
  });

  test('holds a bounded amount of such data', () => {
    const pair = new Pair({ both: { versions } });
    pair[first].onConnected = () => {
      for (let index = 0; index < 100; index++)
        pair.deliver(last, pair[first].seal('x'.repeat(2000)));
    };
    pair.connect();
    expect(pair[last].received).toHaveLength(16);
    expect(pair[last].dtls.stats().discards.unexpected).toBe(84);
  });

  test.for(['client', 'server'] as const)('a %s may take ten seconds over its verdict', (role) => {
    const pair = new Pair({ both: { versions }, [role]: { verdict: 'manual' } });
    pair.network.runFor(10_000);
    expect(pair[role].connected).toBe(false);
    // Only DTLS 1.3 can acknowledge a flight that it does not answer yet.
    expect(pair[otherRole(role)].dtls.stats().retransmissions).toBe(version === '1.3' ? 0 : 4);
    pair[role].dtls.acceptCertificate(pair.network.now);
    expect(pair.connect().exchange()).toEqual(['ping', 'pong']);
  });

  test('has no timer left four minutes after connecting', () => {
    const pair = new Pair({ both: { versions } }).connect();
    pair.network.runFor(241_000);
    expect([pair.client.dtls.nextDeadline(), pair.server.dtls.nextDeadline()]).toEqual([
      NEVER,
      NEVER,
    ]);
    expect(pair.exchange()).toEqual(['ping', 'pong']);
  });

  test('an unverified address gets no more than three times what it sent (RFC 9147 §5.1)', () => {
    const [hello] = new Pair({ both: { versions } }).client.poll();
    // An empty fragment at the hello's end: the least that asks for the answer again.
    const nudge = hello.slice(0, 25);
    nudge.set([0, 12], 11);
    nudge.set([...hello.subarray(14, 17), 0, 0, 0], 19);

    const server = new Peer('server', { verifyAddress: true, key: 'rsa', groups: ['P-256'] });
    let [received, sent, answers] = [0, 0, 0];
    for (let now = 0; now < 50_000; now += 200) {
      const packet = now === 0 ? hello : nudge;
      received += packet.length;
      server.dtls.handlePacket(packet, now);
      server.dtls.handleTimeout(now);
      for (const answer of server.poll(now)) [sent, answers] = [sent + answer.length, answers + 1];
      expect(sent).toBeLessThanOrEqual(3 * received);
    }
    expect(answers).toBeGreaterThan(100);
    expect(server.keyLog).toEqual([]);
  });
});

test('DTLS 1.3 sends again only the part of a flight that was lost (RFC 9147 §7.2)', () => {
  const pair = new Pair({ both: { maxDatagramSize: 300 } });
  const fromServer: number[] = [];
  pair.network.filter = ({ from }) => from !== SERVER || fromServer.push(pair.network.now) !== 2;
  pair.network.runUntil(() => pair.client.connected);
  expect(fromServer.filter((time) => time === 10).length).toBeGreaterThan(2);
  expect(fromServer.filter((time) => time > 10)).toEqual([130]);
});

test('a late ACK counts for a record that has since been cut smaller (RFC 9147 §7.2)', () => {
  const pair = new Pair({ client: { key: 'rsa' } });
  pair.network.filter = ({ from, bytes }) => {
    if (!pair.server.connected) return true;
    if (from === SERVER) pair.deliver('client', bytes.slice(), 3000);
    return false;
  };
  pair.network.runFor(70_000);
  expect(pair.client.error).toBeUndefined();
  expect(pair.client.dtls.stats().retransmissions).toBe(3);
});

test('a DTLS 1.3 server keeps a client’s data from the application until its verdict', () => {
  const pair = new Pair({ server: { verdict: 'manual' } });
  pair.client.onConnected = () => {
    pair.deliver('server', pair.client.seal('early'), 50);
    pair.network.after(60, () => pair.client.dtls.close(pair.network.now));
  };
  pair.network.runFor(1000);
  expect(pair.server.events).toEqual(['exporter-ready', 'verify-certificate']);
  pair.server.dtls.acceptCertificate(1000);
  pair.network.runFor(1);
  expect(pair.server.events.slice(2)).toEqual(['connected', 'data', 'close-notify']);
});

test('a DTLS 1.2 server repeats its Finished for a client that resends the very same records', () => {
  const { client, server } = new Pair({ both: { versions: ['1.2'] } });
  const toServer = (datagrams: Uint8Array[], now: number) => {
    for (const datagram of datagrams) server.dtls.handlePacket(datagram.slice(), now);
    return server.poll(now);
  };
  for (const datagram of toServer(client.poll(), 0)) client.dtls.handlePacket(datagram, 0);
  const lastFlight = client.poll();
  expect(toServer(lastFlight, 0)).toHaveLength(1);

  // That answer is lost. werift now sends the bytes that it sent before.
  for (const datagram of toServer(lastFlight, 500)) client.dtls.handlePacket(datagram, 500);
  client.poll(500);
  expect(client.connected).toBe(true);
});

test('a DTLS 1.2 server asks again when the cookie is wrong (RFC 6347 §4.2.1)', () => {
  misbehave(
    'client',
    editClientHello((hello) => hello.legacyCookie.reverse(), 2),
  );
  const pair = new Pair({ both: { versions: ['1.2'], verifyAddress: true } });
  let hellos = 0;
  pair.network.filter = ({ from, bytes }) =>
    from !== CLIENT || !isClientHello(bytes) || ++hellos > 0;
  expect(pair.connect().exchange()).toEqual(['ping', 'pong']);
  expect(hellos).toBe(3);
});
