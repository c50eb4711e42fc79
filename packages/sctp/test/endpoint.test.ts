import { EndpointHost, machineHost, Network, routeBetween } from '@sealane/simulator';
import { describe, expect, it } from 'vitest';
import { Association, decodePacket, SctpEndpoint } from '../src/index.ts';
import { ChunkType, encodeChunk } from '../src/packet/chunk.ts';
import { encodeError } from '../src/packet/error.ts';
import { dataChunk, forge, initChunk, sackChunk, withChecksum } from './support/forge.ts';
import { A, AUTHENTICATED, B, optionsFor, SCTP_PORT, Side } from './support/pair.ts';

/** An endpoint at B, and clients wherever they are put. */
function serve(options = {}, conditions = {}) {
  const network = new Network(conditions);
  const endpoint = new SctpEndpoint({ ...optionsFor(1), listen: true, ...options });
  const sides = new Map<Association, Side>();
  const host = new EndpointHost(endpoint, (event, association) => {
    if (!sides.has(association)) sides.set(association, new Side(association, network));
    sides.get(association).handleEvent(event);
  });
  network.attach(B, host);
  const log = [];
  network.filter = (datagram) => log.push({ ...datagram, ...decodePacket(datagram.bytes) }) > 0;
  let seed = 1;
  const dial = (address = A, port = SCTP_PORT) => {
    const remote = { port, route: routeBetween(address, B) };
    const side = new Side(new Association(optionsFor(++seed, options), remote), network);
    network.attach(address, machineHost(side.association, side.handleEvent));
    side.association.connect(network.now);
    return side;
  };
  const answersTo = (packet, from = A) => {
    const start = log.length;
    network.inject(packet, from, B);
    network.runFor(0);
    return log.slice(start);
  };
  return { network, endpoint, host, log, dial, answersTo, accepted: () => [...sides.values()] };
}

const find = (log, name) =>
  log.findLast(({ chunks }) => chunks.some((chunk) => chunk.name === name));

describe('an endpoint', () => {
  it.each([{}, AUTHENTICATED])(
    'keeps apart clients that differ only in their UDP port',
    (options) => {
      const { network, endpoint, dial, accepted } = serve(options, { loss: 0.1, jitter: 20 });
      const clients = Array.from({ length: 20 }, (_, port) =>
        dial({ host: A.host, port: port + 1 }),
      );
      for (const [index, client] of clients.entries()) {
        client.send(`${index + 1}`);
        client.association.shutdown(0);
      }
      network.runUntil(
        () => clients.every(({ closed }) => closed) && endpoint.stats().associations === 0,
      );
      expect(accepted()).toHaveLength(20);
      for (const { texts, association } of accepted())
        expect(texts).toEqual([`${association.route.remotePort}`]);
    },
  );

  it('stores nothing for an INIT, or for a cookie from another host or with another tag', () => {
    const { endpoint, answersTo } = serve();
    const [initAck] = answersTo(forge(0, [initChunk()]))[0].chunks;
    const echo = encodeChunk(ChunkType.cookieEcho, initAck.parameters.at(-1).value);
    expect(answersTo(forge(initAck.initiateTag, [echo]), { host: '10.0.0.9', port: 1 })).toEqual(
      [],
    );
    expect(answersTo(forge(5, [echo]))).toEqual([]);
    expect(endpoint.stats()).toMatchObject({ associations: 0, discards: { cookie: 2 } });
    answersTo(forge(initAck.initiateTag, [echo]));
    expect(endpoint.stats().associations).toBe(1);
  });

  it('takes a cookie made just before its secret changed', () => {
    const { network, endpoint, answersTo } = serve();
    answersTo(forge(0, [initChunk()]));
    network.runFor(3_599_000);
    const [initAck] = answersTo(forge(0, [initChunk()]))[0].chunks;
    network.runFor(2000);
    answersTo(forge(0, [initChunk()]));
    answersTo(
      forge(initAck.initiateTag, [
        encodeChunk(ChunkType.cookieEcho, initAck.parameters.at(-1).value),
      ]),
    );
    expect(endpoint.stats().associations).toBe(1);
  });

  it('creates nothing for a COOKIE ECHO that should be authenticated and is not (RFC 4895 §6.3)', () => {
    const { network, endpoint, log, dial, answersTo } = serve(AUTHENTICATED);
    dial();
    network.runUntil(() => find(log, 'COOKIE ECHO'));
    const { bytes, chunks, verificationTag } = find(log, 'COOKIE ECHO');
    expect(
      answersTo(forge(verificationTag, [encodeChunk(ChunkType.cookieEcho, chunks[1].cookie)])),
    ).toEqual([]);
    expect(answersTo(withChecksum(bytes.with(25, bytes[25] ^ 1)))).toEqual([]);
    expect(endpoint.stats()).toMatchObject({ associations: 0, discards: { authentication: 2 } });
  });

  it.each([{}, AUTHENTICATED])(
    'refuses peers beyond maxAssociations, at INIT or at COOKIE ECHO',
    (options) => {
      const { network, dial } = serve({ ...options, maxAssociations: 1 });
      const [first, second] = [dial(), dial({ ...A, port: 2 })];
      network.runFor(100);
      const third = dial({ ...A, port: 3 });
      network.runFor(100);
      expect(first.closed).toBeUndefined();
      for (const { closed } of [second, third])
        expect(closed.error.message).toMatch(/too many associations/);
    },
  );

  it.each([
    ['it does not listen', { listen: false }, SCTP_PORT],
    ['the SCTP port is wrong', {}, 5001],
  ])('refuses at once if %s', (_name, options, port) => {
    const { network, dial } = serve(options);
    const client = dial(A, port);
    network.runFor(20);
    expect(client.closed.error).toMatchObject({ code: 'ERR_SCTP_PEER_REFUSED' });
  });

  it('connects, also to a peer that is connecting to it, and only once', () => {
    const { network, endpoint, host, dial, accepted } = serve();
    const client = dial();
    host.sessions.add(endpoint.connect(routeBetween(B, A), SCTP_PORT, 0));
    client.send('hello');
    network.runFor(1000);
    expect(accepted().map(({ texts }) => texts)).toEqual([['hello']]);
    expect(() => endpoint.connect(routeBetween(B, A), SCTP_PORT, 0)).toThrow(/already/);
  });

  it('follows an association through a restart', () => {
    const { network, dial, accepted } = serve();
    dial();
    network.runFor(100);
    dial().send('again');
    network.runFor(100);
    expect(accepted().map(({ events }) => events.map(({ type }) => type))).toEqual([
      ['connected', 'restarted', 'data'],
    ]);
  });

  it.each([{}, { ...AUTHENTICATED, allowRestart: false }])(
    'makes up for a lost SHUTDOWN COMPLETE',
    (options) => {
      const { network, endpoint, log, dial, accepted } = serve(options);
      const client = dial();
      network.runFor(100);
      accepted()[0].association.shutdown(network.now);
      network.runFor(15);
      network.conditions.loss = 1;
      network.runFor(100);
      expect([endpoint.stats().associations, client.closed]).toEqual([0, undefined]);
      network.conditions.loss = 0;
      network.runFor(1100);
      expect(log.at(-1).chunks).toEqual([{ name: 'SHUTDOWN COMPLETE', reflected: true }]);
      expect(client.closed).toEqual({ type: 'closed', error: undefined });
    },
  );
});

describe('the UDP route (RFC 6951 §5.4)', () => {
  const REBOUND = { ...A, port: 4444 };

  function established(options) {
    const server = serve(options);
    const client = server.dial();
    client.send('hello');
    server.network.runFor(100);
    return { ...server, client, side: server.accepted()[0] };
  }

  it.each([{}, AUTHENTICATED])('follows a NAT to a new port', (options) => {
    const { network, client, side } = established(options);
    network.detach(A);
    network.attach(REBOUND, machineHost(client.association, client.handleEvent));
    client.send('moved');
    network.runFor(15);
    side.send('found you');
    network.runFor(15);
    expect([side.texts, client.texts]).toEqual([['hello', 'moved'], ['found you']]);
  });

  it('does not move for a wrong tag, a missing or wrong HMAC, a replayed cookie, or another host', () => {
    const { log, answersTo, side } = established(AUTHENTICATED);
    const { bytes, verificationTag } = find(log, 'I-DATA');
    answersTo(forge(verificationTag ^ 1 || 1, [sackChunk(0)]), REBOUND);
    answersTo(forge(verificationTag, [sackChunk(0)]), REBOUND);
    answersTo(forge(verificationTag, [encodeChunk(ChunkType.shutdownComplete)]), REBOUND);
    answersTo(withChecksum(bytes.with(25, bytes[25] ^ 1)), REBOUND);
    answersTo(find(log, 'COOKIE ECHO').bytes, REBOUND);
    answersTo(bytes, { host: '10.0.0.9', port: 1 });
    expect([side.association.route, side.closed]).toEqual([routeBetween(B, A), undefined]);
  });
});

describe('out of the blue (RFC 9260 §8.4)', () => {
  const data = dataChunk(false, 1, 'x');
  const auth = encodeChunk(ChunkType.auth, new Uint8Array(36));

  it.each([
    ['DATA', [data], 'ABORT'],
    ['DATA behind AUTH', [auth, data], 'ABORT'],
    ['an ordinary ERROR', [encodeError({ type: 1, value: new Uint8Array(4) })], 'ABORT'],
    ['SHUTDOWN ACK', [sackChunk(1), encodeChunk(ChunkType.shutdownAck)], 'SHUTDOWN COMPLETE'],
  ])('%s is answered, with its tag reflected', (_name, chunks, name) => {
    expect(serve().answersTo(forge(42, chunks))).toMatchObject([
      { verificationTag: 42, to: A, chunks: [{ name, reflected: true }] },
    ]);
  });

  it.each([
    ['ABORT', [sackChunk(1), encodeChunk(ChunkType.abort)]],
    ['SHUTDOWN COMPLETE', [encodeChunk(ChunkType.shutdownComplete)]],
    ['COOKIE ACK', [encodeChunk(ChunkType.cookieAck)]],
    ['a Stale Cookie ERROR', [encodeError({ type: 3, value: new Uint8Array(4) })]],
    ['an INIT with a tag', [initChunk()]],
  ])('%s gets no answer', (_name, chunks) => {
    expect(serve().answersTo(forge(42, chunks))).toEqual([]);
  });

  it.each(['224.0.0.1', '255.255.255.255', '0.0.0.0', 'ff02::1', '::'])(
    'nothing is sent to %s',
    (host) => {
      expect(serve().answersTo(forge(0, [initChunk()]), { host, port: 1 })).toEqual([]);
    },
  );

  it('over raw IP, the packets of other ports are left alone', () => {
    expect(serve({ lowerLayer: 'ip' }).answersTo(forge(42, [data], 5001))).toEqual([]);
  });

  it("a wrong tag from a live peer's address is not out of the blue (§8.5)", () => {
    const { network, dial, answersTo } = serve();
    dial();
    network.runFor(100);
    expect(answersTo(forge(42, [data]))).toEqual([]);
  });
});
