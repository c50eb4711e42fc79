import {
  type ChecksumAlgorithm,
  negotiateTcpChecksum,
  type TcpChecksum,
  verifyTcpSegment,
} from '@sealane/checksum';
import { copyBytes } from '@sealane/wire';
import {
  type Emit,
  failure,
  type Moment,
  note,
  type Remark,
  type SegmentStatus,
  type TcpVerdict,
  warning,
} from '../findings.ts';
import { Timeline } from '../timeline.ts';
import { counted } from '../words.ts';
import type { Segment } from './segment.ts';

const ALGORITHM_NAMES: Record<ChecksumAlgorithm, string> = {
  internet: 'the standard checksum',
  fletcher8: '8-bit Fletcher',
  fletcher16: '16-bit Fletcher',
  crc32c: 'CRC32c',
};

const FAULTS = {
  malformed: 'a malformed header',
  'wrong-checksum': 'wrong checksum',
  'missing-option': 'wrong checksum: the option that carries it is missing',
  'misplaced-option': 'a checksum option where none belongs: the receiver must reset',
  'wrong-option-length': 'a checksum option of the wrong length: the receiver must reset',
};

export interface TcpOptions {
  /** The kind of the CRC32c draft's own option. */
  readonly optionKind?: number;
}

type State =
  | { readonly kind: 'asked' }
  /** No checksum means one that we do not know. */
  | { readonly kind: 'answered'; readonly checksum: TcpChecksum | undefined };

/** Whether a SYN asks for anything but the standard checksum. */
export function asksForAlternate(syn: Segment, options: TcpOptions): boolean {
  return requestOf(syn.header, options)?.algorithm !== 'internet';
}

/** A TCP connection whose SYN asked for an alternate checksum (RFC 1146, and the CRC32c draft). */
export class Flow {
  readonly client: string;
  readonly initialSequence: number;
  readonly #id: number;
  readonly #server: string;
  readonly #options: TcpOptions;
  readonly #timeline: Timeline;
  readonly #segments = { correct: 0, wrong: 0, misplacedOption: 0, unchecked: 0 };
  #syn: Uint8Array;
  #state: State = { kind: 'asked' };

  constructor(id: number, syn: Segment, options: TcpOptions, emit: Emit) {
    this.client = syn.from;
    this.initialSequence = syn.sequence;
    this.#id = id;
    this.#server = syn.to;
    this.#options = options;
    this.#timeline = new Timeline(id, emit);
    this.#syn = copyBytes(syn.header);
  }

  read(segment: Segment, moment: Moment): SegmentStatus {
    const timeline = this.#timeline;
    const from = segment.from === this.client ? 'client' : 'server';
    timeline.now = moment;
    if (segment.isSyn) this.#negotiate(segment, from);
    const status = this.#verify(segment, from);
    this.#segments[status]++;
    if (segment.isReset) timeline.addSparingly(from, 'end', 'RST');
    else if (segment.isFin) timeline.addSparingly(from, 'end', 'FIN');
    return status;
  }

  conclude(): TcpVerdict {
    this.#timeline.flush();
    const state = this.#state;
    return {
      id: this.#id,
      client: this.client,
      server: this.#server,
      negotiated: state.kind === 'asked' ? 'nothing: no SYN came back' : describe(state.checksum),
      segments: this.#segments,
      remarks: [...this.#remarks()],
    };
  }

  #negotiate({ header }: Segment, from: 'client' | 'server'): void {
    const request = describe(requestOf(header, this.#options));
    if (from === 'client') {
      this.#syn = copyBytes(header);
      this.#timeline.addSparingly(from, 'syn', `SYN asks for ${request}`);
      return;
    }
    const checksum = negotiateTcpChecksum(this.#syn, header, this.#options);
    this.#state = { kind: 'answered', checksum };
    const agreed = describe(checksum);
    const outcome = agreed === request && checksum?.algorithm !== 'internet';
    const text = outcome ? `SYN agrees to ${agreed}` : `SYN does not agree: both use ${agreed}`;
    this.#timeline.addSparingly(from, 'syn', text);
  }

  #verify(segment: Segment, from: 'client' | 'server'): SegmentStatus {
    const { whole, source, destination, isSyn, isReset, dataLength } = segment;
    const checksum = this.#state.kind === 'answered' ? this.#state.checksum : undefined;
    if (!whole || !(checksum || isSyn || isReset)) return 'unchecked';
    const verdict = verifyTcpSegment(whole, { source, destination, ...(checksum && { checksum }) });
    if (verdict.action !== 'accept') {
      this.#timeline.addSparingly(from, verdict.reason, FAULTS[verdict.reason]);
      return verdict.action === 'reset' ? 'misplacedOption' : 'wrong';
    }
    const what = `data under ${ALGORITHM_NAMES[verdict.algorithm]}`;
    if (dataLength > 0) this.#timeline.tally(from, what, dataLength, 'byte');
    return 'correct';
  }

  *#remarks(): Generator<Remark> {
    const { wrong, misplacedOption, unchecked } = this.#segments;
    if (misplacedOption > 0) {
      yield failure(
        'misplaced-option',
        `${counted(misplacedOption, 'segment')} had a checksum option that is misplaced or of ` +
          'the wrong length, for which RFC 1146 resets the connection.',
      );
    }
    if (wrong > 0) {
      yield warning(
        'wrong-checksum',
        `${counted(wrong, 'segment')} had a wrong checksum. A NAT spoils the alternate ones; and ` +
          'a capture made on the sender shows the standard one before the network card fills it in.',
      );
    }
    if (unchecked > 0) {
      yield note(
        'unchecked',
        `${counted(unchecked, 'segment')} could not be verified: cut by the snap length, or ` +
          'under a checksum that is unknown or was not seen to be agreed.',
      );
    }
  }
}

function requestOf(syn: Uint8Array, options: TcpOptions): TcpChecksum | undefined {
  return negotiateTcpChecksum(syn, syn, options);
}

function describe(checksum: TcpChecksum | undefined): string {
  if (!checksum) return 'an unknown algorithm';
  const { algorithm, optionKind } = checksum;
  if (algorithm === 'internet') return ALGORITHM_NAMES.internet;
  return `${ALGORITHM_NAMES[algorithm]} (option ${optionKind ?? 14})`;
}
