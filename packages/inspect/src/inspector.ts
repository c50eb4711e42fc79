import { SealaneError } from '@sealane/wire';
import { CaptureReader } from './file/capture-reader.ts';
import type { Frame } from './file/frames.ts';
import { type Emit, failure, type Remark, warning } from './findings.ts';
import { KeyLog } from './key-log.ts';
import { Traffic } from './traffic.ts';
import { counted, grouped } from './words.ts';

export interface InspectorOptions {
  readonly onFinding: Emit;
  /** The contents of an NSS key log. */
  readonly keyLog?: Uint8Array | undefined;
  /** The kind of the TCP option that carries a CRC32c. Default: 253. */
  readonly tcpOptionKind?: number | undefined;
}

/**
 * Reads a pcap or pcapng file, and reports on the SCTP in it. Call `push` with each piece of the
 * file, and then `end`. No file makes either throw. The last finding is the summary.
 */
export class Inspector {
  readonly #emit: Emit;
  readonly #keyLog = new KeyLog();
  readonly #reader: CaptureReader;
  readonly #traffic: Traffic;
  #frames = 0;
  #dropped = 0;
  #start: number | undefined;
  #time = 0;
  #fault: Remark | undefined;

  constructor({ onFinding, keyLog, tcpOptionKind }: InspectorOptions) {
    const tcp = tcpOptionKind === undefined ? {} : { optionKind: tcpOptionKind };
    this.#emit = onFinding;
    this.#traffic = new Traffic(this.#keyLog, tcp, onFinding);
    this.#reader = new CaptureReader({
      frame: (frame) => this.#readFrame(frame),
      keyLog: (file) => this.#keyLog.add(file),
      dropped: (count) => {
        this.#dropped += count;
      },
    });
    if (keyLog) this.#addKeyLog(keyLog);
  }

  /** False once the rest of the file cannot be read. */
  push(piece: Uint8Array): boolean {
    this.#attempt(() => this.#reader.push(piece));
    return this.#fault === undefined;
  }

  /** Returns what kept the file from being read whole, which is also a finding. */
  end(): Remark | undefined {
    this.#attempt(() => this.#reader.end());
    const fault = this.#fault ?? this.#linkFault();
    if (fault?.code !== 'foreign-file') this.#traffic.conclude(this.#frames);
    if (this.#dropped > 0) {
      const text =
        `The program that made the capture left out ${counted(this.#dropped, 'packet')}. Some ` +
        'of what seems lost or unanswered may have been among them.';
      this.#emit({ notice: warning('capture-drops', text) });
    }
    if (fault) this.#emit({ notice: fault });
    this.#emit({ summary: this.#traffic.summary });
    return fault;
  }

  #addKeyLog(file: Uint8Array): void {
    const { secrets, skipped, firstSkippedLine } = this.#keyLog.add(file);
    const format = 'An entry is a label, the client random and a secret, both in hexadecimal.';
    if (secrets === 0) {
      this.#emit({ notice: warning('empty-key-log', `The key log has no DTLS secret. ${format}`) });
    } else if (skipped > 0) {
      const text = `${counted(skipped, 'line')} of the key log could not be used, the first being`;
      this.#emit({
        notice: warning('key-log-line', `${text} line ${firstSkippedLine}. ${format}`),
      });
    }
  }

  #readFrame(frame: Frame): void {
    if (frame.time !== undefined) {
      this.#start ??= frame.time;
      this.#time = Math.round((frame.time - this.#start) * 1e6) / 1e6;
    }
    this.#traffic.read(frame, { frame: ++this.#frames, time: this.#time });
  }

  #attempt(read: () => void): void {
    if (this.#fault) return;
    try {
      read();
    } catch (error) {
      this.#fault = error instanceof SealaneError ? this.#faultOf(error) : undefined;
      if (!this.#fault) throw error;
    }
  }

  #faultOf({ code, message }: SealaneError): Remark | undefined {
    const where = this.#frames > 0 ? `after frame ${grouped(this.#frames)}` : 'before any frame';
    switch (code) {
      case 'ERR_CAPTURE_FOREIGN':
        return failure('foreign-file', `The file is not a pcap or pcapng capture: ${message}.`);
      case 'ERR_CAPTURE_CUT':
        return failure('cut-file', `The file is cut short (truncated) ${where}: ${message}.`);
      case 'ERR_CAPTURE_DAMAGED':
        return failure('damaged-file', `The file is damaged ${where}: ${message}.`);
      default:
        return undefined;
    }
  }

  #linkFault(): Remark | undefined {
    const link = this.#traffic.unknownLink;
    if (!link) return undefined;
    return failure(
      'unknown-link-type',
      `Link type ${link.type} is not supported, so ${counted(link.frames, 'frame')} went unread. ` +
        'Capture on an Ethernet or loopback interface, or on "any".',
    );
  }
}
