import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { encodeCapturedPacket, encodeCaptureHeader, encodeDropCount } from '../src/index.ts';
import {
  address6,
  block,
  conversation,
  data,
  framesOf,
  ipv4,
  ipv6,
  join,
  padded,
  pcap,
  RAW_IP,
  SECTION,
  u16,
  u32,
  udp,
  unwrap,
} from './support/captures.ts';
import { codesOf, fixture, inspect } from './support/inspect.ts';

const FILE = fixture('asconf.pcap');
const keyLog = fixture('asconf.keylog');
const PACKETS = framesOf(FILE).map(unwrap);
const IP = PACKETS.map(({ ip }) => ip);
const WHOLE = { sctpPackets: 32, badChecksums: 0, authChunks: 16, authVerified: 16 };
const MACS = Buffer.alloc(12, 2);

function expectWhole(file: Buffer) {
  const result = inspect(file, { keyLog });
  expect([result.summary, result.notices, result.associations.length]).toEqual([WHOLE, [], 1]);
  return result;
}

describe('files', () => {
  test.for([
    { big: false, nano: false },
    { big: false, nano: true },
    { big: true, nano: false },
    { big: true, nano: true },
  ])('pcap is read with %o', (form) => {
    const { packets } = expectWhole(pcap(IP, RAW_IP, form));
    expect(packets[1].time).toBe(1.25);
  });

  test('big-endian pcapng is read with all three kinds of packet block, and its time options', () => {
    const sixteenths = [...u16(9), ...u16(1), 0x84, 0, 0, 0];
    const tenSecondsOn = [...u16(14), ...u16(8), ...u32(0), ...u32(10)];
    const stamped = (ticks, ip) =>
      join(u32(0), u32(ticks), u32(ip.length), u32(ip.length), padded(ip));
    const { packets } = expectWhole(
      join(
        SECTION,
        block(1, u16(RAW_IP), u16(0), u32(0)),
        block(1, u16(RAW_IP), u16(0), u32(0), sixteenths, tenSecondsOn),
        block(0xbad, [1, 2, 3]),
        block(6, u32(0), stamped(0, IP[0])),
        block(2, u16(1), u16(0), stamped(8, IP[1])),
        ...IP.slice(2).map((ip) => block(3, u32(ip.length), ip)),
      ),
    );
    expect(packets[1].time).toBe(10.5);
  });

  test.for([1, 7, 1000])('pieces of %i bytes give the same findings', (pieceLength) => {
    expect(inspect(FILE, { keyLog, pieceLength }).findings).toEqual(
      inspect(FILE, { keyLog }).findings,
    );
  });

  test('a cut file gives what comes before the cut', () => {
    const { summary, fault, findings } = inspect(FILE.subarray(0, -5));
    expect(summary.sctpPackets).toBe(31);
    expect(fault).toMatchObject({ code: 'cut-file', text: expect.stringContaining('frame 31') });
    expect(findings.at(-1)).toEqual({ summary });
  });

  test('a length that cannot be right ends the reading, and nothing is allocated for it', () => {
    const { summary, fault } = inspect(join(FILE, Buffer.alloc(16, 0xff), FILE));
    expect([summary.sctpPackets, fault?.code]).toEqual([32, 'damaged-file']);
    expect(inspect(join(SECTION, u32(6), u32(0xfffffff0))).fault?.code).toBe('damaged-file');
  });

  test.for([
    ['it is empty', Buffer.alloc(0)],
    ['gzip', gzipSync(FILE)],
    ['key log', keyLog],
    ['text', Buffer.from('12:00:01 IP 10.0.0.1 > 10.0.0.2: sctp')],
    ['bytes 89504e47', Buffer.from('89504e470d0a1a0a', 'hex')],
  ] as const)('a foreign file is named: %s', ([words, file]) => {
    const { fault, summary } = inspect(file);
    expect(fault).toMatchObject({ code: 'foreign-file', text: expect.stringContaining(words) });
    expect(summary.sctpPackets).toBe(0);
  });

  test('our own capture keeps UDP ports, addresses of either family, and its count of drops', () => {
    const [local, remote] = [
      { host: '::', port: 7 },
      { host: 'fe80::1%eth0', port: 8 },
    ];
    const sctp = PACKETS[0].payload;
    const { associations, notices } = inspect(
      join(
        encodeCaptureHeader(),
        encodeCapturedPacket({ direction: 'in', layer: 'udp', local, remote, sctp }, 0),
        encodeDropCount(1234, 0),
      ),
    );
    expect(associations[0].sides).toMatchObject([
      { addresses: ['[fe80::1]:8'] },
      { addresses: ['[::]:7'] },
    ]);
    expect(notices[0].text).toContain('left out 1,234 packets');
  });
});

describe('links', () => {
  test.for([
    ['Ethernet with a frame check sequence', 1, join(MACS, u16(0x0800)), u32(-1)],
    ['VLAN', 1, join(MACS, u32(0x8100_0005), u16(0x0800))],
    ['QinQ', 1, join(MACS, u32(0x88a8_0005), u32(0x8100_0006), u16(0x0800))],
    ['Linux cooked', 113, join(Buffer.alloc(14), u16(0x0800))],
    ['Linux cooked with a VLAN', 113, join(Buffer.alloc(14), u32(0x8100_0005), u16(0x0800))],
    ['Linux cooked v2', 276, join(u16(0x0800), Buffer.alloc(18))],
    ['BSD null', 0, [2, 0, 0, 0]],
    ['OpenBSD loopback', 108, [0, 0, 0, 2]],
    ['raw IPv4', 228, []],
  ] as any[])('%s', ([, linkType, header, trailer = []]) => {
    expectWhole(
      pcap(
        IP.map((ip) => join(header, ip, trailer)),
        linkType,
      ),
    );
  });

  test('an unknown link type is named', () => {
    expect(inspect(pcap(IP, 127)).fault?.text).toMatch(/Link type 127 .* 32 frames/);
  });
});

describe('IP', () => {
  test('IPv6 is read through hop-by-hop, routing, authentication and destination headers', () => {
    const frames = PACKETS.map(({ from, to, payload }) => {
      const routing = join([51, 2, 2, 1], u32(0), address6(to));
      const authentication = join([60, 1], Buffer.alloc(10));
      const options = (next) => [next, 0, 1, 4, 0, 0, 0, 0];
      return ipv6(from, 999, 0, join(options(43), routing, authentication, options(132), payload));
    });
    const { associations } = expectWhole(pcap(frames));
    expect(associations[0].sides[1].addresses).toEqual([`fd00::${PACKETS[0].to.toString(16)}`]);
  });

  const fragmenters = {
    4: (from, to, part, offset, more) => ipv4(from, to, 132, part, (more << 13) | (offset >> 3)),
    6: (from, to, part, offset, more) =>
      ipv6(from, to, 44, join([132, 0], u16(offset | more), u32(7), part)),
  };

  test.for([4, 6])(
    'IPv%i fragments are joined in any order, and a missing one is told',
    (version) => {
      const frames = PACKETS.flatMap(({ from, to, payload }) => [
        fragmenters[version](from, to, payload.subarray(8), 8, 0),
        fragmenters[version](from, to, payload.subarray(0, 8), 0, 1),
      ]);
      expectWhole(pcap(frames));
      const { summary, notices } = inspect(pcap(frames.slice(0, -1)));
      expect([summary.sctpPackets, ...codesOf(notices)]).toEqual([31, 'ip-fragments']);
    },
  );
});

describe('UDP', () => {
  const inUdp = ({ from, to, payload }) => ipv4(from, to, 17, udp(53, 443, payload));

  test('SCTP is found on any port, even with a wrong checksum', () => {
    expect(expectWhole(pcap(PACKETS.map(inUdp))).associations[0].carrier).toBe('udp');
    const payload = Buffer.from(PACKETS[0].payload);
    payload[8] ^= 1;
    const { summary } = inspect(pcap([inUdp({ ...PACKETS[0], payload })]));
    expect(summary).toMatchObject({ sctpPackets: 1, badChecksums: 1 });
  });

  test('datagrams that segmentation offload shows as one are taken apart', () => {
    const { client } = conversation();
    const run = ['four', 'more', 'x'].map((text, index) => client(data(index, text)).subarray(20));
    const { summary } = inspect(pcap([inUdp({ from: 1, to: 2, payload: join(...run) })]));
    expect(summary).toMatchObject({ sctpPackets: 3, badChecksums: 0 });
  });

  test('other traffic is not taken for SCTP, and DTLS gets a hint', () => {
    const dns = join(u16(7), u16(0x0100), u16(1), Buffer.alloc(6), [1, 97, 0], u16(1), u16(1));
    const dtls = join([23, 0xfe, 0xfd], Buffer.alloc(8, 1), u16(20), Buffer.alloc(20, 9));
    const frames = [dns, dtls, Buffer.alloc(64)].map((payload) =>
      inUdp({ from: 1, to: 2, payload }),
    );
    const { summary, notices } = inspect(pcap(frames));
    expect(summary.sctpPackets).toBe(0);
    expect(notices).toMatchObject([{ code: 'no-sctp', text: expect.stringContaining('WebRTC') }]);
  });

  test.for([60, 96, 200])(
    'packets snapped at %i bytes are counted, and not called bad',
    (length) => {
      const frames = PACKETS.map((packet) => inUdp(packet).subarray(0, length));
      const { summary, associations } = inspect(pcap(frames), { keyLog });
      expect(summary).toMatchObject({ sctpPackets: 32, badChecksums: 0 });
      expect(associations).toMatchObject([{ outcome: 'closed', hmacs: { wrong: 0 } }]);
      expect(codesOf(associations[0].remarks)).toContain('snapped');
    },
  );
});
