import {
  ALERT_LENGTH,
  alertName,
  type ClientHello,
  classifyAlert,
  GROUPS,
  isHelloRetryRequest,
  OFFERED_VERSIONS,
  SERVER_NAME,
  SERVER_SHARE,
  type ServerHello,
  VERSION_CODES,
} from '@sealane/dtls/codecs';
import { equalBytes, toHex } from '@sealane/wire';
import { type ConnectionReport, failure, note, type Remark, warning } from '../findings.ts';
import type { KeyLog } from '../key-log.ts';
import type { Side } from '../sctp/side.ts';
import type { Timeline } from '../timeline.ts';
import { abridged, counted, quoted } from '../words.ts';
import { describeAlert, explainAlert } from './alerts.ts';
import { Connection, versionName } from './connection.ts';
import type { Opened } from './secrets.ts';

/** Two can be in use, and two more may be crossed hellos. */
const MAX_CONNECTIONS = 8;

export type DtlsPhase = 'opening' | 'closed' | 'other';

export interface OpenedRecord extends Opened {
  /** Undefined for plaintext. */
  readonly connection: Connection | undefined;
}

/** The DTLS connections of one association. */
export class Connections {
  readonly #timeline: Timeline;
  readonly #keyLog: KeyLog;
  /** The newest comes first. */
  #recent: Connection[] = [];
  #begun = 0;
  #answered = 0;
  #rekeys = 0;
  #withoutSecret: { readonly first: Connection; count: number } | undefined;
  #unauthentic = 0;
  /** The fatal alert, unless a handshake has succeeded since. */
  #fatal: string | undefined;
  #refusal: string | undefined;

  constructor(timeline: Timeline, keyLog: KeyLog) {
    this.#timeline = timeline;
    this.#keyLog = keyLog;
  }

  /** Of those that have had both hellos. */
  get newest(): Connection | undefined {
    return this.#recent.find(({ terms }) => terms);
  }

  /** Those whose SCTP-AUTH key came into use, which shows without a key log too. */
  get rekeys(): number {
    return this.#rekeys;
  }

  /** Where DTLS stands: 'opening' only if the first handshake is known not to have ended. */
  get phase(): DtlsPhase {
    const inUse = this.#recent.find(({ finishedBy }) => finishedBy.size === 2);
    if (inUse) return inUse.closedBy.size > 0 ? 'closed' : 'other';
    const state = this.#begun === 1 ? this.#recent[0].report().state : undefined;
    return state === 'unanswered' || state === 'unfinished' ? 'opening' : 'other';
  }

  /** The draft has them, and RFC 6083 does not. Undefined where the handshake was not seen. */
  get usesConnectionIds(): boolean | undefined {
    const ids = this.newest?.terms?.connectionIds;
    return ids && ids.client.length > 0;
  }

  /** The connection from which a key that is seen for the first time should come. */
  exporterOf(keyId: number): Connection | undefined {
    const known = this.#recent.find((connection) => connection.keyId === keyId);
    const { newest } = this;
    if (known || !newest || newest.keyId !== undefined) return known;
    newest.keyId = keyId;
    if (keyId > 1 || this.#answered > 1) this.#rekeys++;
    return newest;
  }

  clientHello(from: Side, hello: ClientHello, epoch: number): void {
    const timeline = this.#timeline;
    if (this.#recent.some(({ clientRandom }) => equalBytes(clientRandom, hello.random))) {
      timeline.list(from.role, 'ClientHello again');
      return;
    }
    const versions = hello.extensions.get(OFFERED_VERSIONS) ?? [hello.legacyVersion];
    const name = hello.extensions.get(SERVER_NAME);
    const connection = new Connection(this.#begun + 1, from, hello, timeline.now.frame, epoch);
    this.#begun++;
    this.#recent = [connection, ...this.#recent].slice(0, MAX_CONNECTIONS);
    const purpose = epoch > 0 ? ' (a rekey, by renegotiation)' : this.#answered ? ' (a rekey)' : '';
    timeline.add(
      from.role,
      `ClientHello begins DTLS connection ${connection.number}${purpose}: ` +
        `offers ${abridged(versions.map(versionName))}${name ? `, for ${quoted(name)}` : ''}`,
    );
  }

  serverHello(from: Side, hello: ServerHello): void {
    const connection = this.#recent.find(({ client }) => client === from.peer);
    const isRetry = isHelloRetryRequest(hello);
    if (isRetry || !connection || connection.terms) {
      this.#timeline.list(from.role, isRetry ? 'HelloRetryRequest' : 'ServerHello');
      return;
    }
    const share = hello.extensions.get(SERVER_SHARE);
    connection.answer(hello, this.#keyLog);
    this.#answered++;
    if (connection.authSecrets.length === 0) {
      this.#withoutSecret ??= { first: connection, count: 0 };
      this.#withoutSecret.count++;
    }
    const { version, cipherSuite } = connection.report();
    const group = GROUPS.find(({ code }) => code === share?.group);
    const text = `ServerHello: DTLS ${version}, ${cipherSuite}${group ? `, ${group.name}` : ''}`;
    this.#timeline.add(from.role, text);
  }

  finished(from: Side, connection: Connection): void {
    const { finishedBy, number } = connection;
    const isLast = !finishedBy.has(from) && finishedBy.add(from).size === 2;
    if (isLast) this.#fatal = this.#refusal = undefined;
    const text = isLast ? `Finished (the end of handshake ${number})` : 'Finished';
    this.#timeline.list(from.role, text);
  }

  alert(from: Side, { content, connection }: OpenedRecord): void {
    if (content.length !== ALERT_LENGTH) return;
    const kind = classifyAlert(content, connection?.terms?.version === VERSION_CODES['1.3']);
    const where = connection ? ` on DTLS connection ${connection.number}` : '';
    const level = kind === 'fatal' ? 'FATAL alert' : 'alert';
    this.#timeline.add(from.role, `${level} ${describeAlert(content[1])}${where}`);
    if (kind === 'close') connection?.closedBy.add(from);
    const explanation = `in frame ${this.#timeline.now.frame}: ${explainAlert(from, content[1])}`;
    if (alertName(content[1]) === 'no_renegotiation') this.#refusal = explanation;
    if (kind !== 'fatal') return;
    // OpenSSL answers a refusal with handshake_failure, which alone would mislead.
    const isSequel = this.#refusal && alertName(content[1]) === 'handshake_failure';
    this.#fatal ??= isSequel ? `${this.#refusal}, and so ${from.name} gave up` : explanation;
  }

  /** A record is 'early' if its keys may come with a message that is still on its way. */
  open(from: Side, record: Uint8Array): OpenedRecord | 'early' | 'encrypted' {
    const connection = this.#recent.find((each) => each.claims(from, record));
    if (!connection) return this.#keyLog.isGiven ? 'early' : 'encrypted';
    const result = connection.open(from, record);
    if (result === 'no-key') return connection.isReadable ? 'early' : 'encrypted';
    if (result !== 'unauthentic') return { ...result, connection };
    this.#unauthentic++;
    const text = `a record of DTLS connection ${connection.number} does not decrypt`;
    this.#timeline.addSparingly(from.role, 'unauthentic', text);
    return 'encrypted';
  }

  /** The last Finished of `disputed` was sent under a key that its receiver lacks. */
  report(disputed: Connection | undefined): ConnectionReport[] {
    return [...this.#recent].reverse().map((connection) => {
      const report = connection.report();
      const isLost = connection === disputed && report.state === 'established';
      return isLost ? { ...report, state: 'unfinished' } : report;
    });
  }

  /** `keyRemarks` are not said again. */
  *remarks(
    outcome: 'closed' | 'aborted' | 'open',
    keyRemarks: readonly Remark[],
  ): Generator<Remark> {
    if (this.#fatal) {
      yield failure('dtls-alert', `DTLS failed ${this.#fatal}.`);
    } else if (this.#begun > 0 && this.#answered === 0) {
      yield (outcome === 'closed' ? failure : warning)(
        'hello-unanswered',
        'No ServerHello answered the ClientHello. Check that the other side speaks DTLS, in the ' +
          'same mode.',
      );
    }
    if (this.#unauthentic > 0 && !keyRemarks.some(({ code }) => code === 'wrong-key-log')) {
      yield warning(
        'undecryptable',
        `${counted(this.#unauthentic, 'DTLS record')} did not decrypt. Either the key log has ` +
          'a wrong secret, or the records were altered.',
      );
    }
    const { terms } = this.newest ?? {};
    if (terms && !terms.suite) {
      yield note('unknown-suite', 'Sealane lacks this cipher suite, so records stay encrypted.');
    }
    if (this.#withoutSecret) yield this.#explainMissingSecret(this.#withoutSecret);
  }

  #explainMissingSecret({ first, count }: { first: Connection; count: number }): Remark {
    if (!this.#keyLog.isGiven) {
      return note(
        'no-key-log',
        'Without --keylog, only the empty key 0 is checked, and DTLS records stay encrypted, ' +
          'the alerts that say why a handshake failed among them.',
      );
    }
    const others = count > 1 ? ` and ${counted(count - 1, 'other')}` : '';
    // A handshake that fails early never gets as far as that secret.
    return (this.#fatal ? note : warning)(
      'secret-missing',
      `The key log has no secret for the SCTP-AUTH key of DTLS connection ${first.number}${others} ` +
        `(client random ${toHex(first.clientRandom.subarray(0, 8))}...). It is from another run, ` +
        'or the handshake ended before the secret was logged.',
    );
  }
}
