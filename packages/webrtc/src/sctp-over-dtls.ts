import { DtlsConnection, type DtlsEvent, type DtlsRole } from '@sealane/dtls';
import { Association, type SctpEvent } from '@sealane/sctp';
import { type Machine, NEVER, SealaneError } from '@sealane/wire';
import type { WebRtcEvent } from './events.ts';
import { type Fingerprint, fingerprintOf, matchesAny } from './fingerprint.ts';
import type { WebRtcOptions } from './options.ts';
import { type SnapInits, sctpOptionsFor } from './sctp-options.ts';
import type { RemoteDescription } from './sdp/description.ts';

/**
 * AEAD_AES_128_GCM and AES128_CM_HMAC_SHA1_80. No media is ever read, but werift, and any peer with
 * a media section in its bundle, fails a connection that has agreed on no SRTP profile.
 */
const SRTP_PROFILES = [0x0007, 0x0001];

/**
 * - `handshaking`: DTLS is not up, and SCTP only queues.
 * - `carrying`: SCTP's packets travel in DTLS records.
 * - `flushing`: SCTP has closed. Its last packet leaves, and then close_notify.
 * - `alerting`: only what DTLS itself still has to say leaves.
 * - `silent`: the keys are wiped.
 */
type Phase = 'handshaking' | 'carrying' | 'flushing' | 'alerting' | 'silent';

/** RFC 8261: an association whose every packet is the payload of one DTLS record. */
export class SctpOverDtls implements Machine<WebRtcEvent> {
  readonly role: DtlsRole;
  readonly association: Association;
  readonly dtls: DtlsConnection;
  /** Until the handshake has verified a certificate, the first that the peer announced. */
  peerFingerprint: Fingerprint;
  /** Sees each SCTP packet in the clear. */
  tap: ((direction: 'in' | 'out', packet: Uint8Array) => void) | undefined;
  /** All that the latest datagram held was the association's last SACK. */
  wasLastAck = false;
  readonly #options: WebRtcOptions;
  readonly #announced: readonly Fingerprint[];
  readonly #maxPacketSize: number;
  #largestPacket: number;
  /** Until DTLS is up. */
  #snap: SnapInits | undefined;
  #phase: Phase = 'handshaking';
  #endedCleanly = false;

  constructor(
    options: WebRtcOptions,
    role: DtlsRole,
    remote: RemoteDescription,
    snap: SnapInits | undefined,
  ) {
    const { crypto, credentials } = options;
    this.role = role;
    this.#options = options;
    this.#announced = remote.fingerprints;
    this.peerFingerprint = remote.fingerprints[0];
    this.dtls = new DtlsConnection({
      ...options.dtls,
      crypto,
      credentials,
      role,
      carrier: 'datagram',
      // ICE has already tied the address to the peer.
      verifyAddress: false,
      srtpProfiles: SRTP_PROFILES,
      // The stacks that have SNAP, which are ours and Chromium's, have DTLS 1.3 too.
      expectsDtls13: snap !== undefined,
    });
    const sctpOptions = sctpOptionsFor(options);
    this.#maxPacketSize = sctpOptions.maxPacketSize;
    this.#largestPacket = sctpOptions.maxPacketSize;
    this.#snap = snap;
    this.association = new Association(sctpOptions, { port: remote.sctpPort });
  }

  get isHandshaking(): boolean {
    return this.#phase === 'handshaking';
  }

  /** There is a route to the peer. */
  start(now: number): void {
    if (this.isHandshaking && this.role === 'client') this.dtls.start(now);
  }

  /** Returns whether the datagram held an authentic record, of data or a Finished, that was no replay. */
  handlePacket(packet: Uint8Array, now: number): boolean {
    if (!this.#isLive()) return false;
    this.dtls.handlePacket(packet, now);
    return this.#drainDtls(now, packet.length);
  }

  handleTimeout(now: number): void {
    if (!this.#isLive()) return;
    this.dtls.handleTimeout(now);
    this.#drainDtls(now);
    if (this.#phase === 'carrying') this.association.handleTimeout(now);
  }

  nextDeadline(): number {
    if (!this.#isLive()) return NEVER;
    return Math.min(this.dtls.nextDeadline(), this.association.nextDeadline());
  }

  pollEvent(): WebRtcEvent | undefined {
    const event = this.association.pollEvent();
    return event === undefined ? undefined : (this.#translate(event) ?? this.pollEvent());
  }

  pollTransmit(buffer: Uint8Array, now: number, offset = 0): number {
    if (this.#phase === 'silent') return 0;
    const length =
      this.dtls.pollTransmit(buffer, now, offset) || this.#pollSctp(buffer, now, offset);
    if (length > 0 || this.#isLive()) return length;
    if (this.#phase === 'alerting') {
      this.#silence();
      return 0;
    }
    this.dtls.close(now);
    this.#phase = 'alerting';
    return this.pollTransmit(buffer, now, offset);
  }

  /** The path is gone: closes, and sends nothing more. */
  cutOff(error: SealaneError, now: number): void {
    if (this.#isLive()) this.#end(error, now);
    this.#silence();
  }

  #isLive(): boolean {
    return this.#phase === 'carrying' || this.#phase === 'handshaking';
  }

  /** SCTP writes behind the room for the record's header, and DTLS seals it where it stands. */
  #pollSctp(buffer: Uint8Array, now: number, offset: number): number {
    if (this.#phase !== 'carrying' && this.#phase !== 'flushing') return 0;
    if (this.dtls.recordsUntilLimit === 0) {
      const message = 'the DTLS key has sealed as many records as is safe: connect again';
      this.cutOff(new SealaneError('ERR_DTLS_KEY_LIMIT', message), now);
      return 0;
    }
    const start = offset + this.dtls.sealPrefix;
    const length = this.association.pollTransmit(buffer, now, start);
    // A probe that the peer could not take is lost here, as at any narrow place on the path.
    if (length > this.#largestPacket) return this.#pollSctp(buffer, now, offset);
    if (length === 0) return 0;
    this.tap?.('out', buffer.subarray(start, start + length));
    return this.dtls.sealRecord(buffer, offset, length);
  }

  #drainDtls(now: number, datagramLength = 0): boolean {
    let wasAuthentic = false;
    for (let event = this.dtls.pollEvent(); event !== undefined; event = this.dtls.pollEvent()) {
      // With SNAP, no data need follow the handshake.
      wasAuthentic ||= event.type === 'data' || event.type === 'connected';
      if (this.#isLive()) this.#handleDtlsEvent(event, now);
      // Our own records have the longest header, so a datagram that is no longer held only one.
      this.wasLastAck =
        event.type === 'data' &&
        datagramLength <= event.bytes.length + this.dtls.sealOverhead &&
        this.association.wasLastAck(event.bytes);
    }
    return wasAuthentic;
  }

  #handleDtlsEvent(event: DtlsEvent, now: number): void {
    switch (event.type) {
      case 'data':
        this.tap?.('in', event.bytes);
        this.association.handlePacket(event.bytes, now);
        break;
      case 'verify-certificate':
        this.#verify(event.chain[0], now);
        break;
      case 'connected':
        this.#startSctp(now);
        break;
      case 'close-notify':
        this.dtls.close(now);
        this.#end(new SealaneError('ERR_PEER_CLOSED', 'the peer closed the connection'), now);
        break;
      case 'closed':
        this.#end(event.error, now);
        break;
    }
  }

  /** RFC 8842 §5.1 */
  #verify(certificate: Uint8Array, now: number): void {
    const { crypto } = this.#options;
    if (matchesAny(crypto, certificate, this.#announced)) {
      this.peerFingerprint = fingerprintOf(crypto, certificate);
      this.dtls.acceptCertificate(now);
      return;
    }
    const message =
      "the peer's certificate does not match the a=fingerprint of its SDP: the SDP was altered, or belongs to another connection";
    this.dtls.rejectCertificate(new SealaneError('ERR_FINGERPRINT_MISMATCH', message), now);
  }

  #startSctp(now: number): void {
    if (this.dtls.maxPlaintext < this.#maxPacketSize) {
      const message = `the peer's record_size_limit is under our ${this.#maxPacketSize}-byte packets`;
      this.dtls.close(now);
      this.#end(new SealaneError('ERR_DTLS_RECORD_LIMIT', message), now);
      return;
    }
    this.#phase = 'carrying';
    // RFC 8841 §9.3: both sides send an INIT.
    if (!this.#snap) this.association.connect(now);
    else this.association.connectWith(this.#snap.local, this.#snap.peer, now);
    this.#snap = undefined;
  }

  /** Ends the association from below. What it has received is still delivered. */
  #end(error: SealaneError, now: number): void {
    // Only SHUTDOWN COMPLETE was still to come, so nothing is lost.
    this.#endedCleanly = this.association.shutdownAcknowledged;
    this.#phase = 'alerting';
    this.association.abort(error, now);
  }

  /**
   * werift throws at a probe's PAD chunk, where RFC 9260 §3.2 says to skip it. Nothing announces
   * PAD, so a peer must show one of the newer features that werift lacks.
   */
  #peerTakesProbes(): boolean {
    const { interleaving = false, zeroChecksum = false } = this.association.peer ?? {};
    return interleaving || zeroChecksum || this.dtls.security?.version === '1.3';
  }

  #silence(): void {
    if (this.#phase !== 'silent') this.dtls.destroy();
    this.#phase = 'silent';
  }

  #translate(event: SctpEvent): WebRtcEvent | undefined {
    switch (event.type) {
      case 'restarted':
      case 'peer-used-key':
      case 'peer-mistook-key':
      case 'reconfigured':
      case 'streams-added':
      case 'path':
      case 'address-change':
        return undefined;
      case 'connected':
        if (this.#peerTakesProbes()) this.#largestPacket = this.dtls.maxPlaintext;
        return event;
      case 'closed':
        if (this.#phase === 'carrying') this.#phase = 'flushing';
        if (this.#phase === 'handshaking') this.#silence();
        return this.#endedCleanly ? { type: 'closed', error: undefined } : event;
      default:
        return event;
    }
  }
}
