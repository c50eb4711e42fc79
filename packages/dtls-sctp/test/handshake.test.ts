import { createHash, createHmac } from 'node:crypto';
import { createNobleCrypto } from '@sealane/crypto/noble';
import { nodeCrypto } from '@sealane/crypto/node';
import { SctpEndpoint } from '@sealane/sctp';
import { EndpointHost, routeBetween, SeededRandom } from '@sealane/simulator';
import { SealaneError } from '@sealane/wire';
import { describe, expect, test } from 'vitest';
import {
  CLIENT,
  connectPair,
  createPair,
  credentialsOf,
  SCTP_PORT,
  SERVER,
  Side,
  VERSIONS,
} from './support/pair.ts';
import { createScripted } from './support/scripted-peer.ts';
import { Chunk, parametersOf, type TappedPacket, tap } from './support/wiretap.ts';

const [RANDOM, CHUNKS, HMAC_ALGO, ADAPTATION, ZERO_CHECKSUM] = [
  0x8002, 0x8003, 0x8004, 0xc006, 0x8001,
];
const UNAUTHENTICATED = [Chunk.init, Chunk.initAck, Chunk.shutdownComplete];

/** Connects, exchanges a message, rekeys, exchanges another and shuts down. */
function tapWholeLife(options: Parameters<typeof createPair>[0]) {
  const pair = createPair(options);
  const packets = tap(pair.network);
  pair.runUntil((side) => side.connected);
  for (const side of pair.both) side.send('first secret');
  pair.client.rekey();
  pair.finishRekeys(1);
  for (const side of pair.both) side.send('second secret');
  pair.client.shutdown();
  pair.runUntil((side) => side.closed);
  return packets;
}

function initParameters(packets: TappedPacket[]) {
  return packets.slice(0, 2).map(({ chunks }) => parametersOf(chunks[0]));
}

describe('the association', () => {
  test('§6.1, §6.2, §4.6: INIT and INIT ACK carry the mandatory options, with SHA-256 before SHA-1', () => {
    for (const parameters of initParameters(tapWholeLife({}))) {
      expect(parameters.get(RANDOM)).toHaveLength(36);
      expect(parameters.get(HMAC_ALGO)!.toString('hex', 4)).toBe('00030001');
      expect(parameters.get(ADAPTATION)!.readUInt32BE(4)).toBe(2);
      expect([...parameters.get(CHUNKS)!.subarray(4)]).toEqual(
        expect.arrayContaining([0, 3, 4, 5, 6, 7, 8, 9, 10, 11, 64, 130, 192, 194]),
      );
      expect(parameters.has(ZERO_CHECKSUM)).toBe(false);
    }
  });

  test.for([
    ['no adaptation indication', { adaptationIndication: undefined }, /adaptation indication/],
    ['another adaptation indication', { adaptationIndication: 7 }, /adaptation indication/],
    ['no SCTP-AUTH', { authentication: undefined }, /AUTH/],
    ['only SHA-1', { authentication: { chunkTypes: 'all', hmacs: ['sha1'] } }, /SHA-256|HMAC/],
    [
      'only DATA authenticated',
      { authentication: { chunkTypes: [0], hmacs: ['sha256'] } },
      /every chunk/,
    ],
  ] as const)('§6.4: a server answers an INIT with %s by ABORT', ([, sctp, cause]) => {
    const { network, server, peer } = createScripted('1.3', {}, sctp);
    const packets = tap(network);
    network.runUntil(() => peer.closed !== undefined);
    expect(packets.map(({ chunks }) => chunks[0].type)).toEqual([Chunk.init, Chunk.abort]);
    expect(peer.closed?.error?.message).toMatch(cause);
    expect(server.host.sessions.size).toBe(0);
  });

  test('§4.1: a receive window that record numbers cannot cover is refused', () => {
    const withWindow = (receiveWindow: number) => createPair({ both: { sctp: { receiveWindow } } });
    expect(() => withWindow(2 ** 30)).not.toThrow();
    expect(() => withWindow(2 ** 30 + 1)).toThrow(/receiveWindow/);
  });

  test('§3.2, §9.1: only ephemeral key exchange with an AEAD cipher is offered', () => {
    const packets = tapWholeLife({ both: { dtls: { versions: ['1.3', '1.2'] } } });
    const hello = packets.flatMap(({ data }) => data)[0].payload;
    // The record and handshake headers, version, random, and an empty session id and cookie.
    const offset = 13 + 12 + 2 + 32 + 2;
    const suites = hello.toString('hex', offset + 2, offset + 2 + hello.readUInt16BE(offset));
    expect(suites.match(/.{4}/g)!.join(' ')).toBe('1301 1302 1303 c02b c02c cca9 c02f c030 cca8');
  });

  test.for([true, false])(
    '§4.5: FORWARD TSN and RE-CONFIG go under an exported key, with I-DATA %s',
    (interleaving) => {
      const { network, client, server } = connectPair({ both: { sctp: { interleaving } } });
      const packets = tap(network, ({ data }) => !data.some(({ ppid }) => ppid === 46));
      client.send('lost', { maxRetransmissions: 0 });
      client.session.resetStream(1, network.now);
      network.runUntil(() => server.has('incoming-reset'));
      for (const wanted of [interleaving ? 194 : 192, 130]) {
        const packet = packets.find(({ chunks }) => chunks.some(({ type }) => type === wanted));
        expect([packet?.chunks[0].type, packet?.keyId]).toEqual([Chunk.auth, 1]);
      }
    },
  );

  test('§6.3: a client answers an INIT ACK without the mandatory options by ABORT', () => {
    const { network, client } = createPair();
    const plain = new SctpEndpoint({
      crypto: nodeCrypto,
      lowerLayer: 'udp',
      localPort: SCTP_PORT,
      maxPacketSize: 1232,
      listen: true,
      authentication: { chunkTypes: 'all', hmacs: ['sha256'] },
    });
    network.attach(SERVER, new EndpointHost(plain, () => {}));
    const packets = tap(network);
    network.runUntil(() => client.closed);
    expect(packets.at(-1)?.chunks.at(-1)?.type).toBe(Chunk.abort);
    expect(client.error?.message).toMatch(/adaptation indication/);
  });

  test('the code points can be set', () => {
    const packets = tapWholeLife({ both: { adaptationIndication: 99, controlPpid: 1234 } });
    expect(initParameters(packets)[0].get(ADAPTATION)!.readUInt32BE(4)).toBe(99);
    expect(packets.flatMap(({ data }) => data.map(({ ppid }) => ppid))).toContain(1234);
  });

  test('connecting to nothing fails within the bound, and names the likely cause', () => {
    const { network, client } = createPair({ client: { handshakeTimeout: 5000 } });
    network.detach(SERVER);
    network.runUntil(() => client.closed, 5000);
    expect(client.error?.code).toBe('ERR_CONNECT_TIMEOUT');
    expect(client.error?.message).toMatch(/nothing answered/);
  });

  test('a peer that never starts DTLS is dropped', () => {
    const { network, server, peer } = createScripted('1.3');
    network.runUntil(() => peer.closed !== undefined, 31_000);
    expect(server.error?.code).toBe('ERR_CONNECT_TIMEOUT');
  });

  test('§4.2: a restarted peer neither ends the live association nor inherits its keys', () => {
    const { network, client, server } = connectPair();
    network.runFor(1000);
    const restarted = new Side(network, 'client', '1.3', { handshakeTimeout: 3000 });
    restarted.session = restarted.endpoint.connect(
      routeBetween(CLIENT, SERVER),
      SCTP_PORT,
      network.now,
    );
    restarted.host.sessions.add(restarted.session);
    network.runUntil(() => restarted.closed);
    expect(restarted.connected).toBe(false);

    network.attach(CLIENT, client.host);
    client.send('still here');
    network.runUntil(() => server.messages.length === 1);
    expect(server.closed).toBe(false);
  });
});

describe.for(VERSIONS)('the first connection, DTLS %s', (version) => {
  test('§4.5, §4.6: every chunk that can be is authenticated, with HMAC-SHA-256', () => {
    for (const { chunks, hmacId } of tapWholeLife({ version })) {
      if (UNAUTHENTICATED.includes(chunks[0].type)) continue;
      expect([chunks[0].type, hmacId]).toEqual([Chunk.auth, 3]);
    }
  });

  test('§4.9: the handshake starts under key 0, and user data goes only under exported keys', () => {
    const packets = tapWholeLife({ version });
    expect(packets.find(({ data }) => data.length > 0)?.keyId).toBe(0);
    const userKeys = packets
      .filter(({ data }) => data.some(({ ppid }) => ppid === 46))
      .map(({ keyId }) => keyId);
    expect(userKeys).toEqual([1, 1, 2, 2]);
    expect(packets.some(({ bytes }) => bytes.includes('secret'))).toBe(false);
  });

  test('§4.3, §4.4: protocol messages go ordered on stream 0, with PPID 0 or the control PPID', () => {
    const protocol = tapWholeLife({ version })
      .flatMap(({ data }) => data)
      .filter(({ first, ppid }) => first && ppid !== 46);
    expect(new Set(protocol.map(({ ppid }) => ppid))).toEqual(new Set([0, 0x44544c53]));
    expect(protocol.every(({ streamId, unordered }) => streamId === 0 && !unordered)).toBe(true);
  });

  test('§4.1: records carry a one-byte Connection ID, a length and at least 16 bits of number', () => {
    const records = tapWholeLife({ version })
      .flatMap(({ data }) => data)
      .filter(({ ppid }) => ppid === 46);
    for (const { payload } of records) {
      const headerLength = version === '1.3' ? 6 : 14;
      expect(version === '1.3' ? payload[0] & 0xfc : payload[0]).toBe(
        version === '1.3' ? 0x3c : 25,
      );
      expect(payload.readUInt16BE(headerLength - 2)).toBe(payload.length - headerLength);
    }
    expect(records).toHaveLength(4);
  });

  test('§4.1: a peer with a Connection ID of no length is refused', () => {
    const { network, server, peer } = createScripted(version);
    const connectionId = new Uint8Array(0);
    // Our own DTLS would not offer such an ID over SCTP.
    peer.startHandshake({ carrier: 'datagram', connectionId, groups: ['X25519', 'P-256'] });
    network.runUntil(() => server.closed);
    expect(server.error?.message).toMatch(/no Connection ID/);
  });

  test('§9.1: a rekey negotiates the same parameters, whichever side starts it', () => {
    const { client, server, finishRekeys } = connectPair({ version });
    const { security } = client.session;
    for (const [index, side] of [server, client].entries()) {
      side.rekey();
      finishRekeys(index + 1);
      expect(client.session.security).toEqual(security);
    }
  });

  test('§3.6: DTLS repeats nothing, however long an answer takes', () => {
    const count = (verdictDelay: number) => {
      const pair = createPair({ version });
      for (const side of pair.both) side.verdictDelay = verdictDelay;
      const packets = tap(pair.network);
      pair.runUntil((side) => side.connected);
      pair.network.runFor(10_000);
      return packets.flatMap(({ data }) => data.filter(({ first }) => first)).length;
    };
    expect(count(10_000)).toBe(count(1));
  });

  test('§4.9: the SCTP-AUTH key is the 64-byte export under the label, with no context', () => {
    const log: string[][] = [];
    const packets = tapWholeLife({
      version,
      client: { dtls: { keyLog: (line) => log.push(line.split(' ')) } },
    });
    const serverHello = packets.find(({ from, data }) => from === 'server' && data.length > 0)!;
    const serverRandom = serverHello.data[0].payload.subarray(27, 59);
    const secret = version === '1.3' ? exportFrom13(log) : exportFrom12(log, serverRandom);

    // RFC 4895 §6.1: the secret, then the two key vectors, the numerically smaller first.
    const vectors = initParameters(packets)
      .map((parameters) =>
        Buffer.concat([RANDOM, CHUNKS, HMAC_ALGO].map((type) => parameters.get(type)!)),
      )
      .sort(Buffer.compare);
    const underKeyOne = packets.filter(({ keyId }) => keyId === 1);
    for (const { bytes, auth } of underKeyOne) {
      const covered = Buffer.from(bytes.subarray(auth!.offset)).fill(0, 8, 40);
      const expected = createHmac('sha256', Buffer.concat([secret, ...vectors])).update(covered);
      expect(auth!.value.toString('hex', 4)).toBe(expected.digest('hex'));
    }
    expect(underKeyOne.length).toBeGreaterThan(5);
  });

  test('§4.2: messages sent before the handshake wait for it', () => {
    const { network, client, server } = createPair({ version });
    server.verdictDelay = 500;
    client.send('early');
    network.runUntil(() => server.messages.length === 1);
    expect(server.connected).toBe(true);
    expect(server.texts).toEqual(['early']);
  });

  test.for(['client', 'server'] as const)(
    '§9.4: a %s that refuses the certificate gets no data, and the peer learns why',
    (role) => {
      const pair = createPair({ version });
      const [refusing, refused] = role === 'client' ? pair.both : pair.both.toReversed();
      const refusal = new SealaneError('ERR_UNTRUSTED', 'issued by "a secret name"');
      refusing.judge = () => refusal;
      refusing.verdictDelay = 200;
      const packets = tap(pair.network);
      pair.client.send('for trusted ears');
      pair.client.shutdown();
      pair.runUntil((side) => side.closed);
      expect(refusing.error).toBe(refusal);
      expect(refusing.connected).toBe(false);
      expect(refused.error?.code).toBe('ERR_DTLS_ALERT');
      expect(pair.server.messages).toEqual([]);
      expect(packets.some(({ bytes }) => bytes.includes('a secret name'))).toBe(false);
    },
  );

  test('with a seed and the noble provider, a run repeats byte for byte', () => {
    const run = () => {
      const crypto = createNobleCrypto(new SeededRandom(7).bytes);
      const side = (name: 'client' | 'server') => ({
        crypto,
        credentials: credentialsOf(name, Infinity, crypto),
      });
      const packets = tapWholeLife({ version, client: side('client'), server: side('server') });
      return Buffer.concat(packets.map(({ bytes }) => bytes)).toString('hex');
    };
    expect(run()).toBe(run());
  });
});

test('§1.2: without a common DTLS version the handshake is aborted', () => {
  const { client, server, runUntil } = createPair({ client: { dtls: { versions: ['1.2'] } } });
  runUntil((side) => side.closed);
  expect(client.error?.message).toMatch(/protocol_version/);
  expect(server.connected).toBe(false);
});

const LABEL = 'EXPORTER_DTLS_OVER_SCTP';
const hmac = (key: Buffer, ...parts: Uint8Array[]) =>
  createHmac('sha256', key).update(Buffer.concat(parts)).digest();

/** RFC 8446 §7.5, with the label prefix of RFC 9147 §5.9. */
function exportFrom13(log: string[][]) {
  const emptyHash = createHash('sha256').digest();
  const expand = (secret: Buffer, label: string, length: number) => {
    const name = Buffer.from(`dtls13${label}`);
    const info = Buffer.from([0, length, name.length, ...name, 32, ...emptyHash]);
    const first = hmac(secret, info, Uint8Array.of(1));
    return Buffer.concat([first, hmac(secret, first, info, Uint8Array.of(2))]).subarray(0, length);
  };
  const secret = Buffer.from(log.find(([label]) => label === 'EXPORTER_SECRET')![2], 'hex');
  return expand(expand(secret, LABEL, 32), 'exporter', 64);
}

/** RFC 5705 §4, on the PRF of RFC 5246 §5. */
function exportFrom12(log: string[][], serverRandom: Buffer) {
  const [clientRandom, master] = log[0].slice(1).map((hex) => Buffer.from(hex, 'hex'));
  const seed = Buffer.concat([Buffer.from(LABEL), clientRandom, serverRandom]);
  const first = hmac(master, seed);
  return Buffer.concat([hmac(master, first, seed), hmac(master, hmac(master, first), seed)]);
}
