import { describe, expect, test } from 'vitest';
import { encodeCapturedPacket, encodeCaptureHeader } from '../src/index.ts';
import {
  COOKIE_ACK,
  COOKIE_ECHO,
  conversation,
  data,
  init,
  join,
  pcap,
  sack,
  tlv,
  u16,
  u32,
  withChecksum,
} from './support/captures.ts';
import { codesOf, inspect } from './support/inspect.ts';

const { opening, client, server, packet } = conversation();
const [INIT, INIT_ACK, ECHO] = opening();
const ZERO_CHECKSUM = tlv(0x8001, u32(1));
const abort = (...causes) => tlv(0x0600, ...causes);
const zeroed = (frame) => withChecksum(frame, 0);

function only(frames) {
  const { associations } = inspect(pcap(frames));
  expect(associations).toHaveLength(1);
  return associations[0];
}

describe('checksums (RFC 9653 §5.2)', () => {
  const statuses = (file) => inspect(file).packets.map(({ checksum }) => checksum);

  test('zero is allowed only towards the side that announced it, and never with INIT or COOKIE ECHO', () => {
    const frames = [...opening([], [ZERO_CHECKSUM]), client(data(100, 'a')), server(sack(100))];
    expect(statuses(pcap(frames.map(zeroed)))).toEqual([
      ...['wrong', 'wrong', 'wrong', 'wrong'],
      ...['zeroAllowed', 'wrong'],
    ]);
  });

  test('another error detection method allows nothing', () => {
    const frames = [...opening([tlv(0x8001, u32(2))]), zeroed(client(data(100, 'a')))];
    expect(codesOf(only(frames).remarks)).toContain('zero-checksum');
  });

  test('without an INIT, zero is allowed if it was decrypted, and otherwise not judged', () => {
    const frame = zeroed(client(data(100, 'a')));
    const place = { host: '10.0.0.1', port: 1 };
    const tapped = {
      direction: 'in',
      local: place,
      remote: place,
      sctp: frame.subarray(20),
    } as const;
    const decrypted = encodeCapturedPacket({ ...tapped, layer: 'decrypted' }, 0);
    expect(statuses(join(encodeCaptureHeader(), decrypted))).toEqual(['zeroAllowed']);
    expect(statuses(pcap([frame]))).toEqual(['zeroUnjudged']);
  });

  test('a damaged packet is counted and not believed, even if its tag was hit', () => {
    const damaged = [client(abort()), packet(true, 0x99, [abort()])].map((each) =>
      withChecksum(each, 1),
    );
    expect(only([...opening(), ...damaged])).toMatchObject({
      outcome: 'open',
      checksums: { correct: 4, wrong: 2 },
      remarks: [{ code: 'wrong-checksum' }],
    });
  });
});

describe('why it ended', () => {
  const retries = [1, 2, 3, 4].map(() => client(data(100, 'a')));

  test.for([
    ['init-unanswered', [INIT, INIT, INIT], /3 INITs.*port 2000/],
    ['init-ack-unanswered', [INIT, INIT_ACK, INIT, INIT_ACK], /way back/],
    ['cookie-unanswered', [INIT, INIT_ACK, ECHO, ECHO], /COOKIE ECHO/],
    ['refused', [INIT, server(abort())], /nothing listens on SCTP port 2000/],
    ['refused', [INIT, server(abort(tlv(13, Buffer.from('needs SCTP-AUTH'))))], /needs SCTP-AUTH/],
    ['silent-peer', [...opening(), ...retries], /Nothing came from the server/],
    ['forgotten', [...opening(), retries[0], packet(false, 0x22, [tlv(0x0601)])], /restarted/],
    ['aborted', [...opening(), server(abort(tlv(4)))], /stack of the server.*out of resource/],
  ] as const)('%s is a failure', ([code, frames, words]) => {
    const { outcome, remarks } = only(frames);
    expect([outcome, remarks[0].code]).toEqual(['failed', code]);
    expect(remarks[0].text).toMatch(words);
  });

  test('a capture that stops in mid-handshake shows no failure', () => {
    expect(only([INIT, INIT_ACK, ECHO]).outcome).toBe('open');
  });

  test('a reader that has stopped is told from a silent peer', () => {
    const frames = [...opening(), ...retries.flatMap((retry) => [retry, server(sack(99, 0))])];
    expect(only(frames)).toMatchObject({ outcome: 'open', remarks: [{ code: 'window-full' }] });
  });

  test('an ABORT without the AUTH chunk that its receiver requires does not end it (RFC 4895 §6.3)', () => {
    const auth = [tlv(0x8002, Buffer.alloc(32, 1)), tlv(0x8004, u16(1)), tlv(0x8003, [6])];
    const shutdown = [client(tlv(0x0700, u32(99))), server(tlv(0x0800))];
    expect(only([...opening(auth), server(abort()), ...shutdown])).toMatchObject({
      outcome: 'closed',
      remarks: [{ code: 'missing-auth' }],
    });
  });
});

describe('telling associations apart', () => {
  test('INITs that cross make one association (RFC 9260 §5.2.1)', () => {
    const crossing = [packet(false, 0, [init(1, 0x22)]), client(init(2, 0x11, tlv(7, u32(1))))];
    const rest = [INIT_ACK, ECHO, server(COOKIE_ECHO), server(COOKIE_ACK)];
    expect(only([INIT, ...crossing, ...rest]).remarks).toEqual([]);
  });

  test('of two INIT ACKs, the one whose cookie is echoed counts', () => {
    const later = server(init(2, 0x33, tlv(7, u32(2))));
    const [, first] = opening([ZERO_CHECKSUM]);
    const frames = [INIT, first, INIT, later, ECHO, zeroed(client(data(100, 'a')))];
    expect(only(frames).checksums).toMatchObject({ zeroAllowed: 1, wrong: 0 });
  });

  test('a new INIT on the same ports, or the same tags on another host, begins another', () => {
    const again = conversation({ clientTag: 5, serverTag: 6 }).opening();
    const elsewhere = conversation({ client: 3 }).opening();
    const { packets } = inspect(pcap([...opening(), ...again, ...elsewhere, client(sack(99))]));
    expect(packets.map(({ id }) => id).join('')).toBe('1111222233331');
  });
});

test('a retransmission is told from a chunk that is only late, across the wrap of TSNs', () => {
  const frames = [-2, 0, -1, 0, 1].map((tsn) => client(data(tsn, 'abc')));
  expect(only(frames).sides[0]).toMatchObject({ dataChunks: 4, retransmissions: 1, lateChunks: 1 });
});

test('a malformed packet is counted, and the rest goes on', () => {
  expect(only([...opening(), client(u16(0), u16(999)), server(sack(99))])).toMatchObject({
    checksums: { correct: 6 },
    remarks: [{ code: 'malformed' }],
  });
});
