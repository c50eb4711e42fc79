import { DecodeError, type Machine, NEVER, Queue, SealaneError } from '@sealane/wire';
import {
  ALERT_LENGTH,
  type AlertName,
  certificateAlert,
  encodeAlert,
  ProtocolError,
} from './alerts.ts';
import { AmplificationLimit } from './amplification-limit.ts';
import { Dispatcher, type Outcome } from './dispatcher.ts';
import { checkExportArguments } from './handshake/exporter.ts';
import { HandshakeLayer } from './handshake/layer.ts';
import { EarlyRecords } from './record/early-records.ts';
import { FirstRecord } from './record/first-record.ts';
import { ContentType, measureDatagramRecord, measureRecord } from './record/framing.ts';
import { namesOtherId } from './record/protection.ts';
import { type DiscardCause, RecordReader } from './record/reader.ts';
import { RecordWriter } from './record/writer.ts';
import { resolveSettings, type Settings } from './settings.ts';
import type {
  Credentials,
  DtlsEvent,
  DtlsOptions,
  DtlsSecurity,
  DtlsStats,
  OpenResult,
} from './types.ts';

/**
 * One DTLS 1.3 or 1.2 connection. A client calls `start`; both sides answer `verify-certificate`;
 * from `connected` on, `sealRecord` protects data.
 *
 * On datagrams, records come in through `handlePacket`. Over SCTP the caller frames them and gives
 * them to `openRecord`, and `pollTransmit` writes one record at a time.
 */
export class DtlsConnection implements Machine<DtlsEvent> {
  readonly #settings: Settings;
  /** Kept only where a renegotiation will need them. */
  readonly #options: DtlsOptions | undefined;
  readonly #events = new Queue<DtlsEvent>();
  readonly #reader: RecordReader;
  readonly #writer: RecordWriter;
  readonly #amplification: AmplificationLimit;
  readonly #handshake: HandshakeLayer;
  readonly #dispatcher: Dispatcher;
  readonly #earlyRecords = new EarlyRecords();
  readonly #firstRecord = new FirstRecord();
  readonly #discards = { malformed: 0, unauthentic: 0, replayed: 0, unexpected: 0 };
  /** `half-closed` follows our own close_notify. */
  #state: 'open' | 'half-closed' | 'closed' = 'open';
  #unsentAlert: AlertName | undefined;

  constructor(options: DtlsOptions) {
    const settings = resolveSettings(options);
    const reader = new RecordReader(!settings.overSctp);
    const writer = new RecordWriter(settings.recordLimit);
    this.#settings = settings;
    this.#options = options.rfc6083 && options;
    this.#reader = reader;
    this.#writer = writer;
    this.#amplification = new AmplificationLimit(settings.verifyAddress);
    this.#handshake = new HandshakeLayer(
      settings,
      reader,
      writer,
      this.#amplification,
      this.#events,
    );
    this.#dispatcher = new Dispatcher(settings, reader, this.#handshake, this.#events);
  }

  get security(): DtlsSecurity | undefined {
    return this.#handshake.session?.security;
  }

  /** The bytes of a sealed record that precede its text. Final from `connected` on. */
  get sealPrefix(): number {
    return this.#writer.protection.prefix;
  }

  /** All the bytes that sealing adds. Final from `connected` on. */
  get sealOverhead(): number {
    return this.#writer.protection.overhead;
  }

  get maxPlaintext(): number {
    return this.#writer.maxContent;
  }

  /** At least this many more records can be sealed under the current key; 0 unless connected. */
  get recordsUntilLimit(): number {
    return this.#state === 'open' && this.#handshake.session ? this.#writer.recordsUntilLimit : 0;
  }

  /** @internal Only in RFC 6083, and only with a peer that has RFC 5746. */
  get canRenegotiate(): boolean {
    return this.#state === 'open' && this.#handshake.binding !== undefined;
  }

  /** @internal Over SCTP: the first record after the handshake has not come, but a later one has. */
  get lacksFirstRecord(): boolean {
    return this.#firstRecord.state === 'overtaken';
  }

  /** Sends a client's hello. A server needs no start. */
  start(now: number): void {
    this.#handshake.start(now);
  }

  /** Does nothing if the connection has closed meanwhile. */
  acceptCertificate(now: number): void {
    if (this.#state === 'closed') return;
    this.#step(() => this.#handshake.acceptCertificate(now));
    this.#retryEarlyRecords(now);
  }

  /**
   * A client sends its hello. A server answers the hello that waits, or else asks for one. The
   * caller seals nothing from here until `connected` or `renegotiation-refused`.
   *
   * @internal
   */
  renegotiate(credentials: Credentials): void {
    this.#requireOpen();
    const options = this.#options;
    if (!options) throw new SealaneError('ERR_DTLS_STATE', 'only RFC 6083 can renegotiate');
    this.#step(() => this.#handshake.renegotiate(resolveSettings({ ...options, credentials })));
  }

  /** The error's code chooses the alert, such as unknown_ca for ERR_CERTIFICATE_UNTRUSTED. */
  rejectCertificate(error: SealaneError, _now: number): void {
    this.#end(error, certificateAlert(error));
  }

  handlePacket(packet: Uint8Array, now: number): void {
    this.#amplification.countReceived(packet.length);
    const { connectionId } = this.#settings;
    const connectionIdLength = connectionId?.length ?? 0;
    let hasMoved = false;
    for (let offset = 0; offset < packet.length && this.#state !== 'closed'; ) {
      const length = measureDatagramRecord(packet, offset, connectionIdLength);
      if (length < 0) {
        this.#discards.malformed++;
        break;
      }
      // RFC 9147 §4: a record of another association takes the rest of the datagram with it.
      if (offset > 0 && connectionId && namesOtherId(packet, offset, connectionId)) {
        this.#discards.unexpected++;
        break;
      }
      if (this.#takeRecord(packet, offset, length, now)) hasMoved = true;
      offset += length;
    }
    if (hasMoved) this.#retryEarlyRecords(now);
  }

  /** Over SCTP: takes one whole record, and decrypts it in place. */
  openRecord(record: Uint8Array, now: number): OpenResult {
    const connectionIdLength = this.#settings.connectionId?.length ?? 0;
    const length = measureRecord(record, 0, record.length, connectionIdLength);
    const isWhole = length > 0 && length === record.length;
    const outcome = isWhole ? this.#dispatch(record, 0, length, now) : 'malformed';
    if (outcome === 'early') return outcome;
    if (typeof outcome !== 'string' || outcome === 'handled') {
      this.#firstRecord.note(this.#reader.protection, this.#reader.sequenceNumber);
      return outcome;
    }
    this.#discard(outcome);
    return outcome === 'renegotiation' ? 'handled' : 'invalid';
  }

  /** Seals in place the text that stands at `offset + sealPrefix`. Returns the record's length. */
  sealRecord(buffer: Uint8Array, offset: number, plaintextLength: number): number {
    if (this.recordsUntilLimit === 0) {
      this.#requireOpen();
      throw new SealaneError('ERR_DTLS_KEY_LIMIT', 'the DTLS key is used up: rekey or reconnect');
    }
    const room = Math.min(this.maxPlaintext, buffer.length - offset - this.sealOverhead);
    if (!(plaintextLength >= 0 && plaintextLength <= room)) {
      const message = `a record of ${plaintextLength} bytes cannot be sealed: ${room} fit`;
      throw new SealaneError('ERR_DTLS_RECORD_SIZE', message);
    }
    return this.#writer.sealInPlace(ContentType.applicationData, buffer, offset, plaintextLength);
  }

  /** RFC 9846 §7.5, RFC 5705. On DTLS 1.2 it needs the extended master secret. */
  exportKeyingMaterial(label: string, length: number, context?: Uint8Array): Uint8Array {
    checkExportArguments(label, length, context);
    const { exporter } = this.#handshake;
    if (exporter) return exporter.export(label, length, context);
    throw new SealaneError('ERR_DTLS_STATE', 'keys can be exported from exporter-ready to closed');
  }

  /** Does nothing once either `close` was called or the connection has failed. */
  updateKeys(requestPeer: boolean, _now: number): void {
    if (this.#state !== 'open') return;
    this.#requireOpen();
    const keyUpdates = this.#handshake.session?.keyUpdates;
    if (!keyUpdates) throw new SealaneError('ERR_DTLS_STATE', 'only DTLS 1.3 can update its keys');
    keyUpdates.request(requestPeer);
  }

  /** Sends close_notify, and reading goes on. An unfinished handshake ends with `closed`. */
  close(_now: number): void {
    if (this.#state !== 'open') return;
    if (this.#handshake.session) {
      this.#state = 'half-closed';
      this.#unsentAlert = 'close_notify';
    } else {
      const message = 'the DTLS connection was closed before its handshake finished';
      this.#end(new SealaneError('ERR_DTLS_CLOSED', message), 'close_notify');
    }
  }

  /** Wipes the keys. Nothing more is sent or opened. */
  destroy(): void {
    this.#stop(undefined);
    this.#handshake.dropExporter();
  }

  pollEvent(): DtlsEvent | undefined {
    const event = this.#events.shift();
    // Not sooner: the caller may still have been about to act on `exporter-ready`.
    if (event?.type === 'closed') this.#handshake.dropExporter();
    return event;
  }

  pollTransmit(buffer: Uint8Array, now: number, offset = 0): number {
    const { overSctp } = this.#settings;
    // RFC 9846 §6.1: no new message follows our close_notify.
    try {
      this.#handshake.prepareTransmit(this.#state === 'open');
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.#fail(error);
    }
    const room = Math.min(this.#handshake.datagramSize, this.#amplification.allowance);
    let total = 0;
    let length: number;
    do {
      length = this.#writeRecord(buffer, offset + total, room - total, now);
      total += length;
    } while (length > 0 && !overSctp);
    this.#amplification.countSent(total);
    return total;
  }

  nextDeadline(): number {
    return this.#state === 'closed' ? NEVER : this.#handshake.nextDeadline();
  }

  handleTimeout(now: number): void {
    if (this.#state === 'closed' || this.#handshake.handleTimeout(now)) return;
    const what = this.#handshake.session ? 'was not acknowledged' : 'did not finish';
    const message = `the DTLS handshake ${what} in time: check that packets pass both ways`;
    this.#end(new SealaneError('ERR_DTLS_TIMEOUT', message), undefined);
  }

  stats(): DtlsStats {
    const keyUpdates = this.#handshake.session?.keyUpdates;
    return {
      recordsSealed: this.#writer.recordCount,
      recordsOpened: this.#reader.recordCount,
      retransmissions: this.#handshake.retransmissions,
      keyUpdatesSent: keyUpdates?.sent ?? 0,
      keyUpdatesReceived: keyUpdates?.received ?? 0,
      discards: { ...this.#discards },
    };
  }

  /** Runs a step of the handshake that works on what the peer sent earlier. */
  #step(step: () => void): void {
    try {
      step();
    } catch (error) {
      if (!(error instanceof ProtocolError || error instanceof DecodeError)) throw error;
      this.#fail(error);
    }
  }

  #dispatch(bytes: Uint8Array, offset: number, length: number, now: number): Outcome {
    if (this.#state === 'closed') return 'unexpected';
    try {
      return this.#dispatcher.dispatch(bytes, offset, length, now);
    } catch (error) {
      if (!(error instanceof SealaneError)) throw error;
      this.#fail(error);
      return 'handled';
    }
  }

  /** One record of a datagram. Returns whether it may have moved the handshake on. */
  #takeRecord(bytes: Uint8Array, offset: number, length: number, now: number): boolean {
    const outcome = this.#dispatch(bytes, offset, length, now);
    if (typeof outcome !== 'string') {
      this.#events.push({ type: 'data', bytes: outcome });
    } else if (outcome === 'early') {
      const isHeld = this.#earlyRecords.hold(bytes.subarray(offset, offset + length));
      if (!isHeld) this.#discard('unexpected');
    } else if (outcome !== 'handled') {
      this.#discard(outcome);
    }
    return outcome === 'handled';
  }

  #retryEarlyRecords(now: number): void {
    for (let hasMoved = true; hasMoved && this.#earlyRecords.length > 0; ) {
      hasMoved = false;
      for (const record of this.#earlyRecords.takeAll()) {
        if (this.#takeRecord(record, 0, record.length, now)) hasMoved = true;
      }
    }
  }

  #discard(cause: DiscardCause | 'renegotiation'): void {
    this.#discards[cause === 'renegotiation' ? 'unexpected' : cause]++;
    if (cause === 'renegotiation' && this.#state === 'open') this.#unsentAlert = 'no_renegotiation';
  }

  /** An alert goes after the flight, which gives the peer the keys to read it. */
  #writeRecord(buffer: Uint8Array, offset: number, room: number, now: number): number {
    const alert = this.#unsentAlert;
    if (this.#state === 'closed' && !alert) return 0;
    const length = this.#handshake.writeRecord(buffer, offset, room, now);
    if (length > 0 || !alert || !this.#handshake.isFlightWritten) return length;
    if (this.#writer.protection.overhead + ALERT_LENGTH > room) return 0;

    this.#unsentAlert = undefined;
    const alertLength = this.#writer.write(ContentType.alert, encodeAlert(alert), buffer, offset);
    if (this.#state === 'closed') this.#writer.destroy();
    return alertLength;
  }

  #requireOpen(): void {
    if (this.#state !== 'open') throw new SealaneError('ERR_DTLS_CLOSED', 'DTLS has been closed');
    if (!this.#handshake.session) throw new SealaneError('ERR_DTLS_STATE', 'DTLS is not connected');
  }

  #fail(cause: SealaneError): void {
    const error =
      cause instanceof DecodeError ? new ProtocolError('decode_error', cause.message) : cause;
    this.#end(error, error instanceof ProtocolError ? error.alert : undefined);
  }

  #end(error: SealaneError, alert: AlertName | undefined): void {
    if (this.#state === 'closed') return;
    this.#events.push({ type: 'closed', error });
    this.#stop(alert);
  }

  /** The write keys last until the alert, if there is one, has been polled. */
  #stop(alert: AlertName | undefined): void {
    this.#state = 'closed';
    this.#unsentAlert = alert;
    if (!alert) this.#writer.destroy();
    this.#handshake.stop();
    this.#reader.destroy();
    this.#earlyRecords.takeAll();
  }
}
