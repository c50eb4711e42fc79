import { ok } from 'node:assert';
import type { CryptoProvider } from '@sealane/crypto';
import { DtlsConnection, type DtlsEvent, type DtlsOptions, MAX_RECORD_LENGTH } from '@sealane/dtls';
import type { Host } from '@sealane/simulator';
import { SealaneError } from '@sealane/wire';
import { attempt } from '../../support/script.ts';

const MAX_EARLY_RECORDS = 16;
const buffer = new Uint8Array(MAX_RECORD_LENGTH);

/** One connection, driven as its carrier would. It checks that nobody gets in without proof. */
export class End implements Host {
  readonly dtls: DtlsConnection;
  readonly options: DtlsOptions;
  /** While set, a certificate waits for `judge`. */
  hesitates = false;
  #proof: 'none' | 'awaits-verdict' | 'accepted' = 'none';
  #isSigned = false;
  #state: 'connecting' | 'connected' | 'closed' = 'connecting';
  #early: Uint8Array[] = [];

  constructor(options: DtlsOptions) {
    this.options = options;
    this.dtls = new DtlsConnection({ ...options, crypto: this.#noteSignatures(options.crypto) });
  }

  handlePacket(packet: Uint8Array, now: number): void {
    if (this.options.carrier === 'datagram') {
      this.dtls.handlePacket(packet, now);
      return;
    }
    const result = this.dtls.openRecord(packet, now);
    if (result instanceof Uint8Array) this.#checkData();
    else if (result === 'handled') this.#retryEarlyRecords(now);
    else if (result === 'early' && this.#early.length < MAX_EARLY_RECORDS)
      this.#early.push(packet.slice());
  }

  handleTimeout(now: number): void {
    this.dtls.handleTimeout(now);
  }

  nextDeadline(): number {
    return this.dtls.nextDeadline();
  }

  poll(now: number, send: Parameters<Host['poll']>[1]): boolean {
    const isActive = this.#takeEvents(now);
    const length = this.dtls.pollTransmit(buffer, now);
    if (length > 0) send(buffer.slice(0, length), undefined);
    return isActive || length > 0;
  }

  judge(isAccepted: boolean, now: number): void {
    if (this.#proof !== 'awaits-verdict') return;
    this.#proof = isAccepted ? 'accepted' : 'none';
    if (isAccepted) this.dtls.acceptCertificate(now);
    else
      this.dtls.rejectCertificate(new SealaneError('ERR_CERTIFICATE_REFUSED', 'not trusted'), now);
    this.#retryEarlyRecords(now);
  }

  seal(length: number): Uint8Array | undefined {
    return attempt(() =>
      buffer.slice(0, this.dtls.sealRecord(buffer.fill(0x61, 0, 2 * length), 0, length)),
    );
  }

  #takeEvents(now: number): boolean {
    let isActive = false;
    for (let event = this.dtls.pollEvent(); event; event = this.dtls.pollEvent()) {
      isActive = true;
      this.#handleEvent(event, now);
    }
    return isActive;
  }

  #handleEvent({ type }: DtlsEvent, now: number): void {
    ok(this.#state !== 'closed', `${type} came after closed`);
    switch (type) {
      case 'verify-certificate':
        this.#proof = 'awaits-verdict';
        if (!this.hesitates) this.judge(true, now);
        break;
      case 'exporter-ready':
        attempt(() => this.dtls.exportKeyingMaterial('EXPORTER_DTLS_OVER_SCTP', 64));
        break;
      case 'connected':
        this.#checkProof();
        this.#state = 'connected';
        break;
      case 'data':
        this.#checkData();
        break;
      case 'renegotiation-requested':
        attempt(() => this.dtls.renegotiate(this.options.credentials));
        break;
      case 'closed':
        this.#state = 'closed';
    }
  }

  #checkProof(): void {
    const mayBeAnonymous = this.options.rfc6083?.allowAnonymous && this.options.role === 'server';
    if (mayBeAnonymous && this.#proof === 'none') return;
    ok(this.#proof === 'accepted', 'it connected without an accepted certificate');
    ok(this.#isSigned, 'it connected without a valid signature');
    [this.#proof, this.#isSigned] = ['none', false];
  }

  #checkData(): void {
    ok(this.dtls.security, 'data came before the handshake had finished');
  }

  #retryEarlyRecords(now: number): void {
    for (const record of this.#early.splice(0)) this.handlePacket(record, now);
  }

  #noteSignatures(crypto: CryptoProvider): CryptoProvider {
    const importCertificateKey: CryptoProvider['importCertificateKey'] = (certificate) => {
      const key = crypto.importCertificateKey(certificate);
      return (
        key && {
          type: key.type,
          verify: (...parameters) => {
            this.#isSigned = key.verify(...parameters);
            return this.#isSigned;
          },
        }
      );
    };
    return { ...crypto, importCertificateKey };
  }
}
