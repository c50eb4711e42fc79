// What must arrive, and what may go wrong. It knows nothing of either protocol.
import { otherRole, type Role } from './configuration.ts';

export function check(condition: unknown, complaint: string): asserts condition {
  if (!condition) throw new Error(complaint);
}

export interface Message {
  readonly number: number;
  /** What travels beside the bytes: a kind, or a PPID and the U bit. */
  readonly tag: string;
  readonly bytes: Buffer;
  readonly ordered: boolean;
  /** 'never' is for a message that its sender gives up before the end. */
  readonly arrives: 'always' | 'perhaps' | 'never';
}

interface Entry extends Message {
  hasArrived: boolean;
  /** The sender was told that it failed, after some of it had left or before. */
  failure: 'sent' | 'unsent' | undefined;
}

/** One direction of a channel, or of a stream from one reset to the next. */
export class Flow {
  readonly name: string;
  readonly #entries: Entry[] = [];
  #lastOrdered = -1;
  #hasEnded = false;
  #isExcused: () => boolean;

  /** `isExcused` says whether its receiver has been told that it dropped messages. */
  constructor(name: string, isExcused = () => false) {
    this.name = name;
    this.#isExcused = isExcused;
  }

  get hasEnded(): boolean {
    return this.#hasEnded;
  }

  sent(message: Message): void {
    this.#entries.push({ ...message, hasArrived: false, failure: undefined });
  }

  /** Returns the message's number. Of equal messages, it is taken to be the first that it can be. */
  arrived(tag: string, bytes: Buffer): number {
    const equal = this.#entries.filter((entry) => entry.tag === tag && entry.bytes.equals(bytes));
    check(equal.length > 0, `${this.name}: ${bytes.length} bytes (${tag}) that were never sent`);
    const fresh = equal.filter((entry) => !entry.hasArrived);
    check(fresh.length > 0, `${this.#nameOf(equal[0])} came twice`);
    const possible = fresh.filter(({ ordered, number }) => !ordered || number > this.#lastOrdered);
    check(possible.length > 0, `${this.#nameOf(fresh[0])} came out of order`);
    const entry = possible.find(({ arrives }) => arrives !== 'never');
    check(entry, `${this.#nameOf(possible[0])} came, though its sender gave it up`);
    check(!this.#hasEnded, `${this.#nameOf(entry)} came after the close`);
    entry.hasArrived = true;
    if (entry.ordered) {
      const passed = this.#missing((each) => each.ordered && each.number < entry.number);
      check(!passed, `${this.#nameOf(entry)} overtook message ${passed?.number}`);
      this.#lastOrdered = entry.number;
    }
    return entry.number;
  }

  failed(number: number, wasSent: boolean): void {
    const entry = this.#entries.find((each) => each.number === number)!;
    check(!entry.failure, `${this.#nameOf(entry)} was reported as failed twice`);
    entry.failure = wasSent ? 'sent' : 'unsent';
  }

  /** An error of its channel has told that what was still to come is dropped. */
  cutShort(): void {
    this.#isExcused = () => true;
  }

  /** The receiver has been told that all is here. */
  end(): void {
    this.#hasEnded = true;
    this.checkComplete();
  }

  checkComplete(): void {
    const missing = this.#missing(() => true);
    if (missing && !this.#isExcused())
      throw new Error(`${this.#nameOf(missing)} is reliable and has not come`);
  }

  /** Once the sender has nothing outstanding. A message without a failure was acknowledged. */
  checkReports(isReceiverSound: boolean): void {
    for (const entry of this.#entries) {
      const { hasArrived, failure } = entry;
      const isSilentLoss = isReceiverSound && !this.#isExcused() && !hasArrived && !failure;
      if (!(isSilentLoss || (hasArrived && failure === 'unsent')) || this.#hasTwin(entry)) continue;
      const what = hasArrived
        ? 'came, but was reported as never sent'
        : 'was lost without a report';
      throw new Error(`${this.#nameOf(entry)} ${what}`);
    }
  }

  #missing(among: (entry: Entry) => boolean): Entry | undefined {
    return this.#entries.find(
      (each) => each.arrives === 'always' && !each.hasArrived && among(each),
    );
  }

  #hasTwin(entry: Entry): boolean {
    const { tag, bytes } = entry;
    return this.#entries.some(
      (each) => each !== entry && each.tag === tag && each.bytes.equals(bytes),
    );
  }

  #nameOf({ number }: Message): string {
    return `${this.name}: message ${number}`;
  }
}

const SILENCE = /^ERR_((SCTP|DTLS|CONNECT|DTLS_SCTP_REKEY|CHANNEL_CLOSE)_TIMEOUT|CONSENT_EXPIRED)$/;
/** The other side has gone, and says so. */
const DEPARTURE = /^ERR_(PEER_CLOSED|SCTP_ABORTED)$/;

/** The only things that justify an error, and which. */
const EXCUSES = {
  /** Commands may be refused from then on, and a channel whose OPEN is still arriving after 5 s. */
  shutdown: [/^ERR_CHANNEL_REFUSED$/],
  outage: [SILENCE, DEPARTURE],
  abort: [SILENCE, DEPARTURE, /^ERR_(ABORTED|SCTP_PEER_REFUSED)$/],
  /** Unfinished messages outgrew the reassembly limit of a side that has a small one. */
  deadlock: [SILENCE, DEPARTURE, /^ERR_(REASSEMBLY_LIMIT|SCTP_PEER_REFUSED)$/],
  /** A side that shuts down before it has connected may have no way to say so. */
  withdrawal: [SILENCE, DEPARTURE],
  /** Until it has keys, DTLS cannot tell damage from an attack. */
  'damaged handshake': [SILENCE, DEPARTURE, /^ERR_(DTLS_|FINGERPRINT_MISMATCH)/],
};

export class Model {
  readonly #flows = { client: new Map<string, Flow>(), server: new Map<string, Flow>() };
  readonly #excuses = new Set<keyof typeof EXCUSES>();
  readonly #discarders = new Set<Role>();
  #messages = 0;

  /** Whether a command may be refused because the connection is over, or soon will be. */
  get mayBeEnding(): boolean {
    return this.#excuses.size > 0;
  }

  nextNumber(): number {
    return this.#messages++;
  }

  from(sender: Role, name: string): Flow {
    const flows = this.#flows[sender];
    const isExcused = () => this.#discarders.has(otherRole(sender));
    if (!flows.has(name)) flows.set(name, new Flow(`${sender}'s ${name}`, isExcused));
    return flows.get(name)!;
  }

  to(receiver: Role, name: string): Flow {
    return this.from(otherRole(receiver), name);
  }

  allFrom(sender: Role): Iterable<Flow> {
    return this.#flows[sender].values();
  }

  noteDiscards(receiver: Role): void {
    this.#discarders.add(receiver);
  }

  excuse(cause: keyof typeof EXCUSES): void {
    this.#excuses.add(cause);
  }

  checkError(who: string, { code, message }: { code: string; message: string }): void {
    const allowed = [...this.#excuses].flatMap((cause) => EXCUSES[cause]);
    const isExcused = allowed.some((pattern) => pattern.test(code));
    check(isExcused, `${who} got ${code} without cause: ${message}`);
  }
}
