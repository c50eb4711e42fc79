import type { Emit, Moment, SegmentStatus } from '../findings.ts';
import { asksForAlternate, Flow, type TcpOptions } from './flow.ts';
import type { Segment } from './segment.ts';

const MAX_FLOWS = 4096;

/** The TCP flows that ask for an alternate checksum. Others are not followed. */
export class FlowTable {
  readonly #options: TcpOptions;
  readonly #nextId: () => number;
  readonly #emit: Emit;
  readonly #flows = new Map<string, Flow>();

  constructor(options: TcpOptions, nextId: () => number, emit: Emit) {
    this.#options = options;
    this.#nextId = nextId;
    this.#emit = emit;
  }

  /** Undefined for a segment of a flow that is not followed. */
  read(segment: Segment, moment: Moment): SegmentStatus | undefined {
    const { from, to } = segment;
    const key = from < to ? `${from} ${to}` : `${to} ${from}`;
    if (segment.isSyn && !segment.isAck) this.#open(key, segment);
    return this.#flows.get(key)?.read(segment, moment);
  }

  concludeAll(): void {
    for (const key of this.#flows.keys()) this.#conclude(key);
  }

  #open(key: string, syn: Segment): void {
    const known = this.#flows.get(key);
    // A retransmitted SYN, or the other half of a simultaneous open.
    if (known && (known.client !== syn.from || known.initialSequence === syn.sequence)) return;
    this.#conclude(key);
    if (!asksForAlternate(syn, this.#options)) return;
    if (this.#flows.size === MAX_FLOWS) {
      const [oldest] = this.#flows.keys();
      this.#conclude(oldest);
    }
    this.#flows.set(key, new Flow(this.#nextId(), syn, this.#options, this.#emit));
  }

  #conclude(key: string): void {
    const flow = this.#flows.get(key);
    this.#flows.delete(key);
    if (flow) this.#emit({ tcpFlow: flow.conclude() });
  }
}
