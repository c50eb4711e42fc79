import { checksumOf, needsRealChecksum } from '@sealane/sctp/codecs';
import { type ChecksumStatus, note, type Remark, warning } from '../findings.ts';
import type { Timeline } from '../timeline.ts';
import { counted } from '../words.ts';
import type { Negotiation } from './negotiation.ts';
import { chunkOffsets, type SctpPacket } from './packet.ts';
import type { Side } from './side.ts';

/** Judges the checksums of one association. */
export class Checksums {
  readonly counts: Record<ChecksumStatus, number> = {
    correct: 0,
    zeroAllowed: 0,
    zeroUnjudged: 0,
    wrong: 0,
    notCaptured: 0,
  };
  readonly #timeline: Timeline;
  readonly #negotiation: Negotiation;
  readonly #everCorrect = new Set<Side>();
  #wrongZeros = 0;

  constructor(timeline: Timeline, negotiation: Negotiation) {
    this.#timeline = timeline;
    this.#negotiation = negotiation;
  }

  judge(packet: SctpPacket, from: Side): ChecksumStatus {
    const status = this.#statusOf(packet, from);
    this.counts[status]++;
    if (status === 'correct') this.#everCorrect.add(from);
    if (status !== 'wrong') return status;
    const isZero = checksumOf(packet.bytes) === 0;
    if (isZero) this.#wrongZeros++;
    const text = isZero ? 'wrong checksum: zero, which is not allowed here' : 'wrong checksum';
    this.#timeline.addSparingly(from.role, 'checksum', text);
    return status;
  }

  /** Whether a wrong checksum means damage. A sender that is never right may be offloading it. */
  isDamage(packet: SctpPacket, from: Side): boolean {
    return this.#everCorrect.has(from) && checksumOf(packet.bytes) !== 0;
  }

  *remarks(): Generator<Remark> {
    const { wrong, zeroUnjudged, notCaptured } = this.counts;
    if (wrong > this.#wrongZeros) {
      yield warning(
        'wrong-checksum',
        `${counted(wrong - this.#wrongZeros, 'packet')} had a wrong CRC32c, and a receiver drops ` +
          'those without a word. Something on the path damages or rewrites packets, such as a NAT ' +
          'that changes SCTP ports.',
      );
    }
    if (this.#wrongZeros > 0) {
      yield warning(
        'zero-checksum',
        `${counted(this.#wrongZeros, 'packet')} had a zero checksum that RFC 9653 does not allow. ` +
          'That is harmless if the capture was made on the sender or on a virtual interface, ' +
          'where Linux leaves the CRC32c to the network card. Otherwise the receiver dropped them.',
      );
    }
    if (zeroUnjudged > 0) {
      yield note(
        'zero-checksum-unjudged',
        `${counted(zeroUnjudged, 'packet')} had a zero checksum. The capture lacks the ` +
          "receiver's INIT, which alone tells whether that was allowed.",
      );
    }
    if (notCaptured > 0) {
      yield note(
        'snapped',
        `The snap length cut ${counted(notCaptured, 'packet')} short, so their checksums, HMACs ` +
          'and DTLS records are unchecked. Capture whole packets, as "tcpdump -s 0" does.',
      );
    }
  }

  /** RFC 9653 §5.2. */
  #statusOf(packet: SctpPacket, from: Side): ChecksumStatus {
    const { bytes } = packet;
    if (packet.isSnapped) return 'notCaptured';
    if (packet.hasCorrectCrc) return 'correct';
    if (checksumOf(bytes) !== 0) return 'wrong';
    for (const at of chunkOffsets(bytes)) if (needsRealChecksum(bytes[at])) return 'wrong';
    const receiver = this.#negotiation.capabilitiesOf(from.peer);
    if (receiver) return receiver.zeroChecksum ? 'zeroAllowed' : 'wrong';
    // With SNAP the INITs travel in the SDP, and DTLS is the protection that the RFC asks for.
    return packet.carrier === 'decrypted' ? 'zeroAllowed' : 'zeroUnjudged';
  }
}
