// From a key log's lines to the keys of one DTLS connection.
import { nodeCrypto } from '@sealane/crypto/node';
import type { DtlsRole } from '@sealane/dtls';
import {
  CIPHER_SUITES,
  type CipherSuite,
  FIRST_APPLICATION_EPOCH,
  HANDSHAKE_EPOCH,
  KeySchedule12,
  KeySchedule13,
  type RecordProtection,
  VERSION_CODES,
} from '@sealane/dtls/codecs';
import { EXPORTER_LABEL, SECRET_LENGTH } from '@sealane/dtls-sctp/codecs';
import type { ExporterLabel } from '../findings.ts';
import type { KeyLog } from '../key-log.ts';

/** A DTLS 1.3 header has two bits of the epoch. */
const MAX_EPOCHS = 3;

const LABELS: readonly (readonly [ExporterLabel, string])[] = [
  ['standard', EXPORTER_LABEL],
  ['trailing-nul', `${EXPORTER_LABEL}\0`],
];

/** What the two hellos settled. */
export interface Terms {
  readonly version: number;
  readonly suiteCode: number;
  readonly suite: CipherSuite | undefined;
  readonly randoms: Readonly<Record<DtlsRole, Uint8Array>>;
  /** By the sender of the records that bear it. Empty where there is none. */
  readonly connectionIds: Readonly<Record<DtlsRole, Uint8Array>>;
  /** Of DTLS 1.2's protected records. It rises with each renegotiation. */
  readonly epoch: number;
}

export interface AuthSecret {
  readonly label: ExporterLabel;
  readonly secret: Uint8Array;
}

export interface Opened {
  readonly type: number;
  readonly content: Uint8Array;
  readonly epoch: number;
}

export interface Secrets {
  /** What the connection's SCTP-AUTH key may be. */
  readonly auth: readonly AuthSecret[];
  readonly readers: Readonly<Record<DtlsRole, RecordOpener>>;
}

/** Opens one sender's records. */
export class RecordOpener {
  /** The newest comes first. */
  #epochs: { readonly protection: RecordProtection; expected: number }[] = [];
  #updates: Iterator<RecordProtection> | undefined;

  get hasKeys(): boolean {
    return this.#epochs.length > 0;
  }

  install(protection: RecordProtection): void {
    this.#epochs = [{ protection, expected: 0 }, ...this.#epochs].slice(0, MAX_EPOCHS);
  }

  /** Installs the first, and another at each `update`. */
  follow(updates: Iterator<RecordProtection>): void {
    this.#updates = updates;
    this.update();
  }

  update(): void {
    if (this.#updates) this.install(this.#updates.next().value);
  }

  open(record: Uint8Array): Opened | 'no-key' | 'unauthentic' {
    const epoch = this.#epochs.find(({ protection }) => protection.matches(record, 0));
    if (!epoch) return 'no-key';
    const bytes = new Uint8Array(record);
    const opened = { type: 0, sequenceNumber: 0, start: 0, end: 0 };
    if (!epoch.protection.open(bytes, 0, bytes.length, epoch.expected, opened))
      return 'unauthentic';
    epoch.expected = Math.max(epoch.expected, opened.sequenceNumber + 1);
    const content = bytes.subarray(opened.start, opened.end);
    return { type: opened.type, content, epoch: epoch.protection.epoch };
  }
}

export function deriveSecrets(terms: Terms, keyLog: KeyLog): Secrets {
  const readers = { client: new RecordOpener(), server: new RecordOpener() };
  const { suite, version } = terms;
  if (version === VERSION_CODES['1.2']) return { auth: derive12(terms, keyLog, readers), readers };
  const is13 = version === VERSION_CODES['1.3'] && suite;
  return { auth: is13 ? derive13(terms, suite, keyLog, readers) : [], readers };
}

function derive12(terms: Terms, keyLog: KeyLog, readers: Secrets['readers']): AuthSecret[] {
  const { suite, randoms, epoch, connectionIds } = terms;
  const master = keyLog.secret('CLIENT_RANDOM', randoms.client);
  if (!master) return [];
  if (suite) {
    const schedule = new KeySchedule12(nodeCrypto, suite, randoms);
    for (const sender of ['client', 'server'] as const) {
      readers[sender].install(schedule.protection(master, sender, epoch, connectionIds[sender]));
    }
  }
  // The exporter needs only the suite's hash, so for a suite that we lack both are tried.
  const suites = suite ? [suite] : [suiteWith('sha256'), suiteWith('sha384')].flat();
  return suites.flatMap((each) => {
    const schedule = new KeySchedule12(nodeCrypto, each, randoms);
    return exportEach((label) => schedule.export(master, label, SECRET_LENGTH));
  });
}

function derive13(
  { randoms, connectionIds }: Terms,
  suite: CipherSuite,
  keyLog: KeyLog,
  readers: Secrets['readers'],
): AuthSecret[] {
  const schedule = new KeySchedule13(nodeCrypto, suite);
  for (const [sender, prefix] of [
    ['client', 'CLIENT'],
    ['server', 'SERVER'],
  ] as const) {
    const id = connectionIds[sender];
    const handshake = keyLog.secret(`${prefix}_HANDSHAKE_TRAFFIC_SECRET`, randoms.client);
    if (handshake) readers[sender].install(schedule.protection(handshake, HANDSHAKE_EPOCH, id));
    const traffic = keyLog.secret(`${prefix}_TRAFFIC_SECRET_0`, randoms.client);
    if (traffic) readers[sender].follow(applicationEpochs(schedule, traffic, id));
  }
  const exporter = keyLog.secret('EXPORTER_SECRET', randoms.client);
  return exporter ? exportEach((label) => schedule.export(exporter, label, SECRET_LENGTH)) : [];
}

function* applicationEpochs(
  schedule: KeySchedule13,
  first: Uint8Array,
  connectionId: Uint8Array,
): Generator<RecordProtection> {
  for (let secret = first, epoch = FIRST_APPLICATION_EPOCH; ; epoch++) {
    yield schedule.protection(secret, epoch, connectionId);
    secret = schedule.nextTrafficSecret(secret);
  }
}

function exportEach(exportWith: (label: string) => Uint8Array): AuthSecret[] {
  return LABELS.map(([label, text]) => ({ label, secret: exportWith(text) }));
}

function suiteWith(hash: CipherSuite['hash']): CipherSuite[] {
  return CIPHER_SUITES.filter((suite) => suite.hash === hash).slice(0, 1);
}
