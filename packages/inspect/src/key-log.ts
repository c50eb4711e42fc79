// The NSS key log format, which SSLKEYLOGFILE and --keylog write.
import { decodeTextFile, toHex } from '@sealane/wire';

/** The labels that we use, with the lengths that their secrets can have. */
const SECRET_LENGTHS = {
  CLIENT_RANDOM: [48],
  CLIENT_HANDSHAKE_TRAFFIC_SECRET: [32, 48],
  SERVER_HANDSHAKE_TRAFFIC_SECRET: [32, 48],
  CLIENT_TRAFFIC_SECRET_0: [32, 48],
  SERVER_TRAFFIC_SECRET_0: [32, 48],
  EXPORTER_SECRET: [32, 48],
};

export type SecretLabel = keyof typeof SECRET_LENGTHS;

const ENTRY = /^([A-Z][A-Z\d_]{2,63}) ([\dA-F]{16,128}) ((?:[\dA-F]{2}){1,1024})$/;
const CLIENT_RANDOM_DIGITS = 64;
const MAX_SECRETS = 500_000;

export interface KeyLogReading {
  readonly secrets: number;
  /** Lines that are no entry, or for which there is no room. */
  readonly skipped: number;
  readonly firstSkippedLine: number;
}

export class KeyLog {
  #isGiven = false;
  readonly #secrets = new Map<string, string>();

  /** Whether any log was added, even an empty one. */
  get isGiven(): boolean {
    return this.#isGiven;
  }

  add(file: Uint8Array): KeyLogReading {
    this.#isGiven = true;
    const reading = { secrets: 0, skipped: 0, firstSkippedLine: 0 };
    let number = 0;
    for (const [line] of decodeTextFile(file).matchAll(/[^\r\n]*(?:\r{0,2}\n|\r|$)/g)) {
      number++;
      const outcome = this.#addLine(line);
      if (outcome === 'added') reading.secrets++;
      else if (outcome === 'skipped' && reading.skipped++ === 0) reading.firstSkippedLine = number;
    }
    return reading;
  }

  secret(label: SecretLabel, clientRandom: Uint8Array): Uint8Array | undefined {
    const hex = this.#secrets.get(`${label} ${toHex(clientRandom).toUpperCase()}`);
    if (hex === undefined) return undefined;
    return Uint8Array.from(hex.match(/../g) ?? [], (digits) => Number.parseInt(digits, 16));
  }

  #addLine(line: string): 'added' | 'ignored' | 'skipped' {
    const text = line.split('#', 1)[0].trim();
    if (text === '') return 'ignored';
    const [, label, random, secret] = ENTRY.exec(text.replace(/\s+/g, ' ').toUpperCase()) ?? [];
    if (label === undefined) return 'skipped';
    if (!Object.hasOwn(SECRET_LENGTHS, label)) return 'ignored';
    const isWhole =
      random.length === CLIENT_RANDOM_DIGITS &&
      SECRET_LENGTHS[label as SecretLabel].includes(secret.length / 2);
    if (!isWhole || this.#secrets.size >= MAX_SECRETS) return 'skipped';
    this.#secrets.set(`${label} ${random}`, secret);
    return 'added';
  }
}
