import { copyBytes, type Queue, SealaneError } from '@sealane/wire';
import { ALERT_LENGTH, classifyAlert, ProtocolError, receivedAlertError } from './alerts.ts';
import type { HandshakeLayer } from './handshake/layer.ts';
import { ContentType } from './record/framing.ts';
import type { DiscardCause, RecordReader } from './record/reader.ts';
import type { Settings } from './settings.ts';
import type { DtlsEvent } from './types.ts';

/** Application data, or what else became of a record. */
export type Outcome = Uint8Array | 'handled' | 'early' | 'renegotiation' | DiscardCause;

/**
 * Opens one record, decides whether its type is acceptable in its epoch, and passes it on. It
 * throws a SealaneError when the connection has to end.
 */
export class Dispatcher {
  readonly #settings: Settings;
  readonly #reader: RecordReader;
  readonly #handshake: HandshakeLayer;
  readonly #events: Queue<DtlsEvent>;
  /** The record that held the peer's close_notify. */
  #closure: { readonly epoch: number; readonly sequenceNumber: number } | undefined;

  constructor(
    settings: Settings,
    reader: RecordReader,
    handshake: HandshakeLayer,
    events: Queue<DtlsEvent>,
  ) {
    this.#settings = settings;
    this.#reader = reader;
    this.#handshake = handshake;
    this.#events = events;
  }

  dispatch(bytes: Uint8Array, offset: number, length: number, now: number): Outcome {
    if (this.#handshake.isSettled) {
      const outcome = this.#open(bytes, offset, length, now);
      return outcome === 'early' ? 'unexpected' : outcome;
    }
    // Only decrypting shows whether a record is early, and an early one has to stay as it is.
    return this.#open(copyBytes(bytes.subarray(offset, offset + length)), 0, length, now);
  }

  #open(bytes: Uint8Array, offset: number, length: number, now: number): Outcome {
    const reader = this.#reader;
    const status = reader.open(bytes, offset, length);
    if (status === 'unauthentic' && reader.forgeries > this.#settings.forgeryLimit) {
      throw new SealaneError('ERR_DTLS_FORGERY_LIMIT', 'too many forged DTLS records: reconnect');
    }
    if (status === 'replayed' && reader.type === ContentType.handshake) {
      this.#handshake.handleReplayedRecord(now);
    }
    if (status !== 'opened') return status;
    if (reader.protection.epoch === 0 && !this.#takesPlaintext()) return 'unexpected';

    const outcome = this.#handleContent(bytes.subarray(reader.start, reader.end), now);
    if (outcome !== 'early') reader.accept();
    return outcome;
  }

  /** SCTP-AUTH keeps forgers out, so there a peer that failed before it had keys is believed. */
  #takesPlaintext(): boolean {
    if (this.#handshake.session) return false;
    return this.#reader.epoch === 0 || this.#settings.overSctp;
  }

  #handleContent(content: Uint8Array, now: number): Outcome {
    const { type, protection } = this.#reader;
    switch (type) {
      case ContentType.applicationData:
        if (!protection.carriesData) return 'unexpected';
        if (!this.#handshake.vouchesFor(protection)) return 'early';
        return this.#followsClosure() ? 'unexpected' : content;
      case ContentType.handshake:
        return this.#handleHandshake(content, now);
      case ContentType.changeCipherSpec:
        return this.#handshake.handleChangeCipherSpec(content);
      case ContentType.ack:
        if (protection.version === '1.2') return 'unexpected';
        // A plaintext ACK could be forged to stall us, and is only ever a hint.
        if (protection.version === '1.3') this.#handshake.handleAck(content, now);
        return 'handled';
      case ContentType.alert:
        return content.length === ALERT_LENGTH ? this.#handleAlert(content) : 'malformed';
      default:
        return 'unexpected';
    }
  }

  #handleHandshake(content: Uint8Array, now: number): Outcome {
    const { overSctp, rfc6083 } = this.#settings;
    const { version, carriesData } = this.#reader.protection;
    // RFC 9147 §7, §8: on datagrams a timer acknowledges what is kept. Before the verdict we could
    // neither follow a KeyUpdate nor, as a client, acknowledge it in its own epoch.
    const followsHandshake = version === '1.3' && carriesData;
    if (followsHandshake && !overSctp && !this.#handshake.isSettled) return 'early';
    const outcome = this.#handshake.handleRecord(content, now);
    if (outcome !== 'renegotiation' || !overSctp || rfc6083) return outcome;
    throw new ProtocolError('unexpected_message', 'DTLS over SCTP forbids renegotiation');
  }

  #handleAlert(alert: Uint8Array): Outcome {
    const { protection, sequenceNumber } = this.#reader;
    const kind = classifyAlert(alert, protection.version === '1.3');
    if (kind === 'refusal') this.#handshake.handleRefusal();
    if (kind === 'refusal' || kind === 'warning') return 'handled';
    if (kind === 'fatal' || !protection.carriesData) throw receivedAlertError(alert);
    if (!this.#handshake.vouchesFor(protection)) {
      // A peer that finishes first may have sent data and closed. Any other has given up.
      const peerFinishesFirst =
        (protection.version === '1.3') === (this.#settings.role === 'server');
      if (peerFinishesFirst) return 'early';
      throw receivedAlertError(alert);
    }
    if (!this.#closure) this.#events.push({ type: 'close-notify' });
    this.#closure ??= { epoch: protection.epoch, sequenceNumber };
    return 'handled';
  }

  /** RFC 9147 §5.10. */
  #followsClosure(): boolean {
    const closure = this.#closure;
    if (!closure || this.#settings.overSctp) return false;
    const { protection, sequenceNumber } = this.#reader;
    if (protection.epoch !== closure.epoch) return protection.epoch > closure.epoch;
    return sequenceNumber > closure.sequenceNumber;
  }
}
