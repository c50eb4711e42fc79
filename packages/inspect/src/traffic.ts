import { measureRecord } from '@sealane/dtls';
import { isUnifiedHeader } from '@sealane/dtls/codecs';
import {
  COMMON_HEADER_LENGTH,
  destinationPortOf,
  sourcePortOf,
  verificationTagOf,
} from '@sealane/sctp/codecs';
import { readUint16 } from '@sealane/wire';
import type { Frame } from './file/frames.ts';
import { type Emit, type Moment, note, type Remark, type Summary, warning } from './findings.ts';
import type { KeyLog } from './key-log.ts';
import { Defragmenter } from './network/fragments.ts';
import { hostOf, type IpPacket, readIp } from './network/ip.ts';
import { unwrapLink } from './network/link.ts';
import { IpProtocol, LinkType } from './network/numbers.ts';
import { AssociationTable } from './sctp/association-table.ts';
import { isConvincing, isFramedAsSctp, SCTP_OVER_UDP_PORT, segmentLength } from './sctp/in-udp.ts';
import { type Route, readSctpPacket, type SctpPacket } from './sctp/packet.ts';
import type { TcpOptions } from './tcp/flow.ts';
import { FlowTable } from './tcp/flow-table.ts';
import { readSegment } from './tcp/segment.ts';
import { counted } from './words.ts';

const UDP_HEADER_LENGTH = 8;
const NOWHERE = { host: 'unknown', udpPort: undefined };

/** Takes each frame down to its transport, and hands it to an association or a flow. */
export class Traffic {
  readonly summary: Summary = { sctpPackets: 0, badChecksums: 0, authChunks: 0, authVerified: 0 };
  readonly #emit: Emit;
  readonly #defragmenter = new Defragmenter();
  readonly #associations: AssociationTable;
  readonly #flows: FlowTable;
  #lastId = 0;
  #dtlsDatagrams = 0;
  #headless = 0;
  #unknownLink: { readonly type: number; frames: number } | undefined;

  constructor(keyLog: KeyLog, tcp: TcpOptions, emit: Emit) {
    const nextId = (): number => ++this.#lastId;
    this.#emit = emit;
    this.#associations = new AssociationTable(keyLog, nextId, emit);
    this.#flows = new FlowTable(tcp, nextId, emit);
  }

  /** The first link type that could not be read, and how many frames were passed over. */
  get unknownLink(): { readonly type: number; readonly frames: number } | undefined {
    return this.#unknownLink;
  }

  read({ linkType, bytes, carrier }: Frame, moment: Moment): void {
    if (linkType === LinkType.sctp) {
      const route = { carrier: 'ip', source: NOWHERE, destination: NOWHERE } as const;
      this.#readBare(route, bytes, bytes.length, moment);
      return;
    }
    const unwrapped = unwrapLink(linkType, bytes);
    if (unwrapped === 'unknown-link') {
      this.#unknownLink ??= { type: linkType, frames: 0 };
      this.#unknownLink.frames++;
    }
    const piece = typeof unwrapped === 'string' ? undefined : readIp(unwrapped);
    const ip = piece && this.#defragmenter.add(piece, moment.time);
    if (ip?.protocol === IpProtocol.sctp) {
      const kind = carrier ? (carrier.decrypted ? 'decrypted' : 'udp') : 'ip';
      const route = routeOf(ip, kind, carrier?.sourcePort, carrier?.destinationPort);
      this.#readBare(route, ip.payload, ip.length, moment);
    } else if (ip?.protocol === IpProtocol.udp) {
      this.#readUdp(ip, moment);
    } else if (ip?.protocol === IpProtocol.tcp) {
      const segment = readSegment(ip);
      if (segment && this.#flows.read(segment, moment) === 'wrong') this.summary.badChecksums++;
    }
  }

  /** Gives the verdicts still owed, and then what there is to say of the traffic as a whole. */
  conclude(frames: number): void {
    this.#associations.concludeAll();
    this.#flows.concludeAll();
    for (const notice of this.#notices(frames)) this.#emit({ notice });
  }

  #readBare(route: Route, bytes: Uint8Array, length: number, moment: Moment): void {
    if (bytes.length < COMMON_HEADER_LENGTH) this.#headless++;
    else this.#readSctp(readSctpPacket(route, bytes, length), moment);
  }

  #readUdp(ip: IpPacket, moment: Moment): void {
    const sent = Math.min(readUint16(ip.payload, 4) || ip.length, ip.length);
    const datagram = ip.payload.subarray(UDP_HEADER_LENGTH, sent);
    const ports = [readUint16(ip.payload, 0), readUint16(ip.payload, 2)] as const;
    const total = sent - UDP_HEADER_LENGTH;
    const step = segmentLength(datagram, total);
    for (let at = 0; at + COMMON_HEADER_LENGTH <= datagram.length; at += step) {
      const bytes = datagram.subarray(at, at + step);
      const length = Math.min(step, total - at);
      const isExpected =
        ports.includes(SCTP_OVER_UDP_PORT) ||
        this.#associations.knows(
          sourcePortOf(bytes),
          destinationPortOf(bytes),
          verificationTagOf(bytes),
        );
      if (!isExpected && !isFramedAsSctp(bytes, length)) {
        if (isDtls(bytes)) this.#dtlsDatagrams++;
        return;
      }
      const packet = readSctpPacket(routeOf(ip, 'udp', ...ports), bytes, length);
      if (isExpected || isConvincing(packet)) this.#readSctp(packet, moment);
    }
  }

  #readSctp(packet: SctpPacket, moment: Moment): void {
    const { summary } = this;
    const finding = this.#associations.read(packet, moment);
    summary.sctpPackets++;
    if (finding.checksum === 'wrong') summary.badChecksums++;
    for (const name of finding.chunks) if (name === 'AUTH') summary.authChunks++;
    if (finding.auth?.hmac === 'verified') summary.authVerified++;
    this.#emit({ packet: finding });
    this.#associations.prune();
  }

  *#notices(frames: number): Generator<Remark> {
    const { incomplete } = this.#defragmenter;
    if (incomplete > 0) {
      yield warning(
        'ip-fragments',
        `${counted(incomplete, 'fragmented IP packet')} could not be put together. A capture ` +
          'filter on ports misses all fragments but the first, and some firewalls drop them.',
      );
    }
    if (this.#headless > 0) {
      const packets = counted(this.#headless, 'SCTP packet');
      yield warning('snapped', `Too little was captured of ${packets} to read even the header.`);
    }
    if (this.#lastId > 0 || this.#unknownLink) return;
    const advice =
      this.#dtlsDatagrams > 0
        ? ' There is DTLS in UDP: WebRTC hides its SCTP in that, and "sealane serve --pcap" ' +
          'writes it decrypted.'
        : ' Check the interface and the filter of the capture.';
    yield note('no-sctp', `No SCTP was found in ${counted(frames, 'frame')}.${advice}`);
  }
}

function routeOf(
  { source, destination }: IpPacket,
  carrier: Route['carrier'],
  sourcePort: number | undefined,
  destinationPort: number | undefined,
): Route {
  return {
    carrier,
    source: { host: hostOf(source), udpPort: sourcePort },
    destination: { host: hostOf(destination), udpPort: destinationPort },
  };
}

function isDtls(datagram: Uint8Array): boolean {
  return !isUnifiedHeader(datagram[0]) && measureRecord(datagram, 0, datagram.length, 0) > 0;
}
