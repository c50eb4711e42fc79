// pcap, pcapng and key logs through the whole inspector, and TCP segments through sealane/checksum.
import { doesNotMatch, equal, ok } from 'node:assert';
import { nodeCrypto } from '@sealane/crypto/node';
import {
  encodeCapturedPacket,
  encodeCaptureHeader,
  encodeDropCount,
  Inspector,
  TextReport,
} from '@sealane/inspect';
import { concatBytes } from '@sealane/wire';
import { MAX_RECORD_LENGTH } from '../../packages/inspect/src/file/frames.ts';

import {
  address4,
  address6,
  block,
  framesOf,
  ipv4,
  ipv6,
  pcap,
  RAW_IP,
  SECTION,
  u16,
  u32,
  udp,
  unwrap,
} from '../../packages/inspect/test/support/captures.ts';
import type { Target } from '../engine/target.ts';
import { clearCrypto } from '../support/clear-crypto.ts';
import { fixtures } from '../support/fixtures.ts';
import { ADDRESSES, otherSide, SIDES } from '../support/link.ts';
import { Choices, type NameOf, Repertoire, readScript, type Step } from '../support/script.ts';
import { withChecksum } from '../support/sctp-packets.ts';
import { checkTcpSegment } from './captures/tcp.ts';
import { DtlsSctpPair } from './dtls-sctp/pair.ts';

const LINK_TYPES = [1, RAW_IP, 0, 108, 113, 276, 228, 229, 248];
const [TCP, UDP, SCTP] = [6, 17, 132];
const REAL_CRYPTO = { ...nodeCrypto };

/** A file in the making: the script's own bytes, or else a pcapng that is well formed. */
class Capture {
  keyLog: Uint8Array | undefined;
  readonly pieces: Uint8Array[] = [];
  readonly blocks: Uint8Array[] = [];

  /** The writer's header declares interface 0, and `finish` one for each link type after it. */
  addFrame(linkType: number, frame: Uint8Array): void {
    const device = 1 + LINK_TYPES.indexOf(linkType);
    const fields = [device, 0, 1000 * this.blocks.length, frame.length, frame.length];
    this.blocks.push(block(6, fields.flatMap(u32), frame));
  }

  finish(): Uint8Array {
    if (this.pieces.length > 0) return concatBytes(this.pieces);
    const devices = LINK_TYPES.map((type) => block(1, u16(type), u16(0), u32(0)));
    return concatBytes([encodeCaptureHeader(), ...devices, ...this.blocks]);
  }
}

const repertoire = new Repertoire({
  bytes: ({ pieces }: Capture, choices) => pieces.push(choices.rest()),
  keyLog(capture: Capture, choices) {
    capture.keyLog = choices.rest();
  },
  frame: (capture: Capture, choices) => capture.addFrame(choices.pick(LINK_TYPES), choices.rest()),
  fragment(capture: Capture, choices) {
    const [protocol, place] = [
      choices.pick([SCTP, UDP, TCP]),
      choices.pick([0x2000, 0x2001, 1, 2, 0x1fff]),
    ];
    capture.addFrame(RAW_IP, ipv4(1, 2, protocol, choices.rest(), place));
  },
  sctp({ blocks }: Capture, choices) {
    const [from, path] = [choices.pick(SIDES), choices.below(4)];
    const [local, remote] = [from, otherSide(from)].map((side) => ({
      host: ADDRESSES[side][path],
      port: 9899,
    }));
    const [layer, keepsChecksum] = [choices.pick(['raw', 'udp', 'decrypted']), choices.flag()];
    const sctp = keepsChecksum ? choices.rest() : withChecksum(choices.rest());
    blocks.push(
      encodeCapturedPacket({ direction: 'out', layer, local, remote, sctp }, blocks.length),
    );
  },
  tcp(capture: Capture, choices) {
    const [from, to] = choices.flag() ? [2, 1] : [1, 2];
    const [address, ip] = choices.flag() ? [address6, ipv6] : [address4, ipv4];
    capture.addFrame(
      RAW_IP,
      ip(from, to, TCP, checkTcpSegment(address(from), address(to), choices)),
    );
  },
});

type CaptureStep = Step<NameOf<typeof repertoire>>;

function inspect(
  file: Uint8Array,
  keyLog: Uint8Array | undefined,
  pieceLength: number,
): { inspector: Inspector; text: string; fault?: string } {
  const lines: string[] = [];
  const report = new TextReport((line) => lines.push(line));
  let isSummedUp = false;
  const inspector = new Inspector({
    keyLog,
    onFinding(finding) {
      ok(!isSummedUp, 'a finding came after the summary');
      isSummedUp = 'summary' in finding;
      report.add(finding);
    },
  });
  for (let at = 0; at < file.length && inspector.push(file.slice(at, at + pieceLength)); )
    at += pieceLength;
  const fault = inspector.end()?.code;
  ok(isSummedUp, 'there was no summary');
  return { inspector, text: lines.join('\n'), fault };
}

function run(input: Uint8Array): Inspector {
  const { setup, steps } = readScript(input);
  // The inspector has no option for it, and without it no changed record would open.
  Object.assign(nodeCrypto, setup.flag() ? clearCrypto(0) : REAL_CRYPTO);
  const capture = new Capture();
  for (const step of steps) repertoire.perform(capture, step);
  const file = capture.finish();
  const { inspector, text, fault } = inspect(file, capture.keyLog, file.length);
  doesNotMatch(text, /\bundefined\b|\bNaN\b|\[object Object]/, 'the report shows a missing value');
  if (capture.pieces.length === 0) {
    ok(
      fault === undefined || fault === 'unknown-link-type',
      `a whole file was taken for a ${fault}`,
    );
  } else {
    const inPieces = inspect(file, capture.keyLog, setup.pick([61, 7, 1000]));
    equal(inPieces.text, text, 'the report depends on how the file is cut into pieces');
  }
  return inspector;
}

/** The beginnings and the ends of real captures: as files, as frames and as SCTP packets. */
function realSeeds(): Uint8Array[] {
  const keyLogs = fixtures('inspect', '.keylog');
  return fixtures('inspect', '.pcap').flatMap((file, index) => {
    const all = framesOf(file).filter(({ length }) => length < 1000);
    const frames = [...all.slice(0, 30), ...all.slice(30).slice(-10)];
    const script = (steps: CaptureStep[]): Uint8Array =>
      repertoire.script([0], ['keyLog', keyLogs[index]], ...steps);
    const packets = frames
      .map(unwrap)
      .map(
        ({ ip, from, to, payload }): CaptureStep => [
          'sctp',
          Number(from > to),
          0,
          0,
          0,
          payload.subarray(ip[9] === UDP ? 8 : 0),
        ],
      );
    return [
      script([['bytes', file.subarray(0, 3000)]]),
      script(frames.map((frame) => ['frame', 0, frame])),
      script(packets),
    ];
  });
}

/** Our own traffic under `clearCrypto`, with a message and a rekey. */
function simulatedSeed(setup: number[]): Uint8Array {
  const keyLog = new Set<string>();
  const packets: CaptureStep[] = [];
  const { link, ends } = new DtlsSctpPair(new Choices(Uint8Array.from(setup)), (line) =>
    keyLog.add(line),
  );
  link.onPacket = (from, packet) => packets.push(['sctp', from, 0, 1, 0, packet]);
  const [{ session }] = ends;
  const settle = (): void => {
    link.flow();
    link.wait(1000, () => link.flow());
  };
  settle();
  session.send({ streamId: 1, ppid: 53 }, Buffer.from('hello'), link.now);
  session.rekey(link.now);
  settle();
  session.shutdown(link.now);
  settle();
  return repertoire.script([1], ['keyLog', [...keyLog].join('\n')], ...packets);
}

function formatSeeds(): Uint8Array[] {
  const sctp = withChecksum(Uint8Array.of(0, 1, 0, 2, ...u32(1), ...u32(0), 11, 0, 0, 4));
  const inUdp = ipv6(1, 2, UDP, udp(9899, 9899, sctp));
  const secrets = Buffer.from(`CLIENT_RANDOM ${'0'.repeat(64)} ${'0'.repeat(96)}\n`);
  const written = new Capture();
  repertoire.perform(
    written,
    readScript(repertoire.script([], ['sctp', 0, 0, 2, 0, sctp])).steps[0],
  );
  const files = [
    pcap([inUdp], RAW_IP, { big: true, nano: true }),
    concatBytes([written.finish(), encodeDropCount(3, 0)]),
    concatBytes([
      SECTION,
      block(1, u16(RAW_IP), u16(0), u32(0), u16(9), u16(1), [9, 0, 0, 0]),
      block(10, u32(0x544c534b), u32(secrets.length), secrets),
      block(3, u32(inUdp.length), inUdp),
    ]),
  ];
  const onOtherPorts = ipv4(1, 2, UDP, udp(40_000, 7000, sctp));
  const fragmentHeader = [SCTP, 0, 0, 1, ...u32(7)];
  return [
    ...files.map((file) => repertoire.script([], ['bytes', file])),
    repertoire.script(
      [],
      ['frame', 1, inUdp],
      ['frame', 1, onOtherPorts],
      ['frame', 4, new Uint8Array(14), 8, 0, onOtherPorts],
      ['frame', 1, ipv6(1, 2, 44, [...fragmentHeader, ...sctp])],
    ),
    repertoire.script(
      [],
      ['fragment', 0, 0, sctp.subarray(0, 8)],
      ['fragment', 0, 2, sctp.subarray(8)],
    ),
  ];
}

function tcpSeed(checksum: number): Uint8Array {
  const [SYN, ACK] = [0x02, 0x10];
  const segment = (from: number, flags: number, data = ''): CaptureStep => {
    const ports = from === 0 ? [40_000, 7] : [7, 40_000];
    const header = [
      ...ports.flatMap(u16),
      ...u32(1000),
      ...u32(0),
      0x60,
      flags,
      ...u32(0),
      ...u16(0),
    ];
    const mssOption = [2, 4, ...u16(9000)];
    return ['tcp', from, 0, checksum, 0, 0, ...header, ...mssOption, data];
  };
  return repertoire.script([], segment(0, SYN), segment(1, SYN | ACK), segment(0, ACK, 'hello'));
}

export const target: Target = {
  // The reader makes room for a block on the word of its header.
  memoryLimit: MAX_RECORD_LENGTH + 4 * 1024 * 1024,
  run,
  seeds: () => [
    ...realSeeds(),
    ...[
      [0, 0],
      [0, 1, 1],
      [1, 1, 1],
    ].map(simulatedSeed),
    ...formatSeeds(),
    ...[1, 2, 3, 4].map(tcpSeed),
  ],
};
