import { sealTcpSegment } from '@sealane/checksum';
import { describe, expect, test } from 'vitest';
import {
  ACK,
  ALTERNATES,
  CRC32C,
  FLETCHER8,
  FLETCHER16,
  RST,
  STANDARD,
  SYN,
  segmentOf,
} from '../../checksum/test/support/segments.ts';
import { address4, address6, ipv4, ipv6, pcap } from './support/captures.ts';
import { codesOf, inspect } from './support/inspect.ts';

function flow(version = 4) {
  const [address, ip] = version === 4 ? [address4, ipv4] : [address6, ipv6];
  const sender = (from, to, ports) => (checksum, fields) => {
    const connection = { source: address(from), destination: address(to), checksum };
    return ip(from, to, 6, sealTcpSegment(segmentOf({ ports, ...fields }), connection));
  };
  const [client, server] = [sender(1, 2, [40_000, 7]), sender(2, 1, [7, 40_000])];
  const open = (asked, answered = asked) => [
    client(asked, { flags: SYN }),
    server(answered, { flags: SYN | ACK }),
  ];
  return { client, server, open };
}

const { client, open } = flow();
const hello = { data: 'hello' };

describe.for([4, 6])('on IPv%i', (version) => {
  test.for(ALTERNATES)('%o is followed, and a damaged segment is found', (checksum) => {
    const { client, server, open } = flow(version);
    const damaged = server(checksum, hello);
    damaged[damaged.length - 1] ^= 1;
    const reset = client(checksum, { flags: RST });
    const { flows, summary } = inspect(
      pcap([...open(checksum), client(checksum, hello), damaged, reset]),
    );
    expect(flows).toMatchObject([{ segments: { correct: 4, wrong: 1, unchecked: 0 } }]);
    expect(flows[0].negotiated).toMatch(`(option ${checksum.optionKind ?? 14})`);
    expect(summary).toMatchObject({ sctpPackets: 0, badChecksums: 1 });
  });
});

test('SYNs that differ fall back to the standard checksum (RFC 1146)', () => {
  const frames = [...open(FLETCHER8, STANDARD), client(STANDARD, hello), client(FLETCHER8, hello)];
  const { flows, events } = inspect(pcap(frames));
  expect(flows).toMatchObject([
    { negotiated: 'the standard checksum', segments: { correct: 3, wrong: 1 } },
  ]);
  expect(events).toContain('server: SYN does not agree: both use the standard checksum');
});

test('a misplaced option 15 calls for a reset', () => {
  const segment = segmentOf({ options: [15, 4, 0, 0] });
  const pseudoHeader = Buffer.concat([address4(1), address4(2), Buffer.of(0, 6, 0, 24)]);
  const words = new Uint16Array(new Uint8Array(Buffer.concat([pseudoHeader, segment])).buffer);
  segment.writeUInt16LE(0xffff - (words.reduce((sum, word) => sum + word, 0) % 0xffff), 16);
  const { flows } = inspect(pcap([...open(FLETCHER16, STANDARD), ipv4(1, 2, 6, segment)]));
  expect(codesOf(flows[0].remarks)).toEqual(['misplaced-option']);
});

test('a return from CRC32c to the standard checksum shows in the timeline', () => {
  const { events } = inspect(
    pcap([...open(CRC32C), client(CRC32C, hello), client(STANDARD, hello)]),
  );
  expect(events.slice(2)).toEqual([
    'client: data under CRC32c: 5 bytes',
    'client: data under the standard checksum: 5 bytes',
  ]);
});

test("the draft's option is followed on another kind once that is given", () => {
  const checksum = { algorithm: 'crc32c', optionKind: 254 };
  const file = pcap([...open(checksum), client(checksum, hello)]);
  expect(inspect(file).flows).toEqual([]);
  expect(inspect(file, { tcpOptionKind: 254 }).flows[0].segments.correct).toBe(3);
});

test('a snapped segment, or one before the answering SYN, is not called wrong', () => {
  const [syn, synAck] = open(FLETCHER16);
  const segment = client(FLETCHER16, hello);
  const { flows } = inspect(pcap([syn, segment, synAck, segment.subarray(0, -2)]));
  expect(flows[0].segments).toMatchObject({ correct: 2, wrong: 0, unchecked: 2 });
});

test('a flow that asks for nothing is passed over', () => {
  const { flows, summary } = inspect(pcap([...open(STANDARD), client(FLETCHER8, hello)]));
  expect([flows, summary.badChecksums]).toEqual([[], 0]);
});
