// The bytes that go to an address that may be forged, against those that came from it.

import { Network, routeBetween } from '@sealane/simulator';
import { describe, expect, test } from 'vitest';
import { encodeChunk } from '../../../sctp/src/packet/chunk.ts';
import { encodeHeartbeat } from '../../../sctp/src/packet/heartbeat.ts';
import { forge, initChunk } from '../../../sctp/test/support/forge.ts';
import { A, B, Pair as SctpPair } from '../../../sctp/test/support/pair.ts';
import { CLIENT, SCTP_PORT, SERVER, Side } from '../support/pair.ts';
import { Chunk, chunksOf } from '../support/wiretap.ts';

const BYSTANDER = { host: '10.0.0.7', port: CLIENT.port };
const sizeOf = (packets) => packets.reduce((sum, { length }) => sum + length, 0);

function watch(network: Network, isWatched = (host: string) => host === BYSTANDER.host) {
  const packets: Uint8Array[] = [];
  network.filter = ({ to, bytes }) => {
    if (isWatched(to.host)) packets.push(bytes);
    return true;
  };
  return packets;
}

function answersTo(packet: Uint8Array, options = {}) {
  const network = new Network();
  new Side(network, 'server', '1.3', options);
  const answers = watch(network);
  network.inject(packet, BYSTANDER, SERVER);
  network.runFor(600_000);
  return answers;
}

const parameter = (type: number, ...value: number[]) => ({ type, value: Uint8Array.from(value) });
const LEAST_PARAMETERS = [
  parameter(0xc006, 0, 0, 0, 2),
  parameter(0x8002, ...Array(32).fill(1)),
  parameter(0x8003, 0, 3, 4, 5, 6, 7, 8, 9, 10, 11),
  parameter(0x8004, 0, 3),
];

describe('an INIT', () => {
  test('that is refused draws at most three times its size', () => {
    const init = forge(0, [initChunk()]);
    const answers = answersTo(init);
    expect(answers.map((answer) => chunksOf(answer)[0].type)).toEqual([Chunk.abort]);
    expect(sizeOf(answers)).toBeLessThanOrEqual(3 * init.length);
  });

  test.for([
    ['one address', undefined, 536],
    ['eight IPv6 addresses', Array.from({ length: 8 }, (_, index) => `fd00::${index + 1}`), 696],
  ])(
    'draws one INIT ACK, which RFC 9260 requires, from a side with %s',
    ([, localAddresses, size]) => {
      const init = forge(0, [initChunk({ parameters: LEAST_PARAMETERS })]);
      const answers = answersTo(init, { sctp: { localAddresses } });
      expect(answers.map((answer) => chunksOf(answer)[0].type)).toEqual([Chunk.initAck]);

      expect([init.length, sizeOf(answers)]).toEqual([100, size]);
    },
  );
});

test('a packet from out of the blue draws no more than its size, or twice for an INIT', () => {
  const answered = [];
  const network = new Network();
  new Side(network, 'server', '1.3', {});
  for (let type = 0; type < 256; type++) {
    const isInit = type === Chunk.init;
    const packet = isInit ? forge(0, [initChunk()], SCTP_PORT + 1) : forge(9, [encodeChunk(type)]);
    const answers = watch(network);
    network.inject(packet, BYSTANDER, SERVER);
    network.runFor(60_000);
    expect(sizeOf(answers)).toBeLessThanOrEqual((isInit ? 2 : 1) * packet.length);
    answered.push(...answers);
  }
  expect(answered.length).toBeGreaterThan(200);
});

describe('an address that a peer lists', () => {
  test('gets less from a stranger than that sent, and only heartbeats', () => {
    const network = new Network();
    const listed = Array.from({ length: 8 }, (_, index) => `10.0.7.${index + 1}`);
    new Side(network, 'server', '1.3', { sctp: { localAddresses: [SERVER.host] } });
    const client = new Side(network, 'client', '1.3', { sctp: { localAddresses: listed } });
    client.host.sessions.add(client.endpoint.connect(routeBetween(CLIENT, SERVER), SCTP_PORT, 0));
    const sent = [];
    const probes = [];
    network.filter = ({ from, to, bytes }) => {
      if (listed.includes(to.host)) probes.push({ host: to.host, bytes, length: bytes.length });
      if (to.host !== SERVER.host) return true;
      // It falls silent after its COOKIE ECHO.
      return from.host === CLIENT.host && sent.length < 2 && sent.push(bytes) > 0;
    };
    network.runFor(600_000);
    const types = probes.flatMap(({ bytes }) => chunksOf(bytes).map(({ type }) => type));
    expect(new Set(types)).toEqual(new Set([Chunk.auth, 4]));
    expect(sizeOf(probes)).toBeLessThan(3.2 * sizeOf(sent));
    for (const host of listed) {
      expect(sizeOf(probes.filter((probe) => probe.host === host))).toBeLessThan(sizeOf(sent));
    }
  });

  test('gets one packet, of the same size, for a packet of heartbeats in its name', () => {
    const pair = new SctpPair({
      a: { localAddresses: [BYSTANDER.host] },
      b: { localAddresses: [B.host] },
    }).connect();
    pair.network.runFor(100);
    const answers = watch(pair.network);
    const packet = forge(
      pair.b.association.localTag,
      Array(50).fill(encodeHeartbeat(new Uint8Array(0))),
    );
    pair.injectAtB(packet, { ...A, host: BYSTANDER.host });
    expect(answers.map(({ length }) => length)).toEqual([packet.length]);
  });
});
