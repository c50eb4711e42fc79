import { type DtlsRole, recordConnectionIdOffset } from '@sealane/dtls';
import {
  CIPHER_SUITES,
  type ClientHello,
  CONNECTION_ID,
  fullHeaderEpoch,
  hasConnectionId,
  isUnifiedHeader,
  SELECTED_VERSION,
  type ServerHello,
  VERSION_CODES,
} from '@sealane/dtls/codecs';
import { copyBytes, EMPTY_BYTES, toHex } from '@sealane/wire';
import type { ConnectionReport } from '../findings.ts';
import type { KeyLog } from '../key-log.ts';
import type { Side } from '../sctp/side.ts';
import { nameIn } from '../words.ts';
import {
  type AuthSecret,
  deriveSecrets,
  type Opened,
  type Secrets,
  type Terms,
} from './secrets.ts';

const VERSIONS = { ...VERSION_CODES, '1.0': 0xfeff };

/** One DTLS handshake, and the records under its keys. A renegotiation counts as another. */
export class Connection {
  readonly number: number;
  readonly client: Side;
  readonly clientRandom: Uint8Array;
  /** Of the SCTP-AUTH key that it exports, once that has been used. */
  keyId: number | undefined;
  readonly finishedBy = new Set<Side>();
  readonly closedBy = new Set<Side>();
  readonly #frame: number;
  readonly #epoch: number;
  readonly #offeredId: Uint8Array | undefined;
  #agreement: (Terms & Secrets) | undefined;
  #opened = 0;
  #unauthentic = 0;

  /** `epoch` is that of the record that held the hello. */
  constructor(number: number, client: Side, hello: ClientHello, frame: number, epoch: number) {
    const offeredId = hello.extensions.get(CONNECTION_ID);
    this.number = number;
    this.client = client;
    this.clientRandom = copyBytes(hello.random);
    this.#frame = frame;
    this.#epoch = epoch + 1;
    this.#offeredId = offeredId && copyBytes(offeredId);
  }

  get terms(): Terms | undefined {
    return this.#agreement;
  }

  get authSecrets(): readonly AuthSecret[] {
    return this.#agreement?.auth ?? [];
  }

  get isReadable(): boolean {
    return this.#agreement?.readers.server.hasKeys ?? false;
  }

  /** Its records have been tried, and none opens. */
  get seemsMisKeyed(): boolean {
    return this.#unauthentic > 0 && this.#opened === 0;
  }

  answer(hello: ServerHello, keyLog: KeyLog): void {
    const answeredId = this.#offeredId && hello.extensions.get(CONNECTION_ID);
    const terms: Terms = {
      version: hello.extensions.get(SELECTED_VERSION) ?? hello.legacyVersion,
      suiteCode: hello.cipherSuite,
      suite: CIPHER_SUITES.find(({ code }) => code === hello.cipherSuite),
      randoms: { client: this.clientRandom, server: copyBytes(hello.random) },
      // RFC 9146 §3: each side names the ID that it wants to receive.
      connectionIds: {
        client: copyBytes(answeredId ?? EMPTY_BYTES),
        server: (answeredId && this.#offeredId) ?? EMPTY_BYTES,
      },
      epoch: this.#epoch,
    };
    this.#agreement = { ...terms, ...deriveSecrets(terms, keyLog) };
  }

  /** Whether the header of a protected record names this connection. */
  claims(from: Side, record: Uint8Array): boolean {
    const terms = this.#agreement;
    if (!terms) return false;
    const id = terms.connectionIds[this.#roleOf(from)];
    const idOffset = recordConnectionIdOffset(record);
    if (idOffset < 0 ? id.length > 0 : id.length === 0 || !hasConnectionId(record, idOffset, id)) {
      return false;
    }
    return terms.version === VERSION_CODES['1.3']
      ? isUnifiedHeader(record[0])
      : fullHeaderEpoch(record, 0) === terms.epoch;
  }

  open(from: Side, record: Uint8Array): Opened | 'no-key' | 'unauthentic' {
    const result = this.#agreement?.readers[this.#roleOf(from)].open(record) ?? 'no-key';
    if (result === 'unauthentic') this.#unauthentic++;
    else if (result !== 'no-key') this.#opened++;
    return result;
  }

  updateKeys(from: Side): void {
    this.#agreement?.readers[this.#roleOf(from)].update();
  }

  report(): ConnectionReport {
    const terms = this.#agreement;
    return {
      number: this.number,
      frame: this.#frame,
      startedBy: this.client.role,
      clientRandom: toHex(this.clientRandom),
      version: terms && versionName(terms.version),
      cipherSuite: terms && (terms.suite?.name ?? `suite ${codePoint(terms.suiteCode)}`),
      state: this.#state(),
    };
  }

  #state(): ConnectionReport['state'] {
    if (!this.#agreement) return 'unanswered';
    if (!this.isReadable || this.seemsMisKeyed) return 'encrypted';
    if (this.finishedBy.size < 2) return 'unfinished';
    return this.closedBy.size > 0 ? 'closed' : 'established';
  }

  #roleOf(side: Side): DtlsRole {
    return side === this.client ? 'client' : 'server';
  }
}

export function versionName(code: number): string {
  return nameIn(VERSIONS, code) ?? codePoint(code);
}

function codePoint(code: number): string {
  return `0x${code.toString(16).padStart(4, '0')}`;
}
