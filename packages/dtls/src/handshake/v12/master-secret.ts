import { EMPTY_BYTES, SealaneError } from '@sealane/wire';
import type { CipherSuite } from '../../algorithms.ts';
import type { RecordProtection } from '../../record/protection.ts';
import { FIRST_PROTECTED_EPOCH } from '../../record/protection12.ts';
import type { DtlsRole } from '../../types.ts';
import { checkFinished } from '../authentication.ts';
import type { Exporter } from '../exporter.ts';
import { logSecret } from '../key-log.ts';
import { type HandshakeHost, peerOf } from '../machine.ts';
import { type HandshakeMessage, HandshakeType } from '../messages/message.ts';
import type { ConnectionIds } from '../negotiation.ts';
import type { Transcript } from '../transcript.ts';
import { KeySchedule12 } from './key-schedule.ts';
import type { Binding } from './secure-renegotiation.ts';
import type { Terms12 } from './terms.ts';

/** RFC 6347 §4.1: an epoch may not wrap. */
const LAST_EPOCH = 0xffff;

/** The master secret and what both roles do with it. It outlives the handshake as the exporter. */
export class MasterSecret implements Exporter {
  readonly #host: HandshakeHost;
  readonly #schedule: KeySchedule12;
  readonly #connectionIds: ConnectionIds;
  readonly #secret: Uint8Array;
  readonly #isExtended: boolean;
  readonly #epoch: number;
  /** Kept only where a renegotiation may follow. */
  readonly #verifyData: Record<DtlsRole, Uint8Array> | undefined;

  /** The transcript ends with the ClientKeyExchange. */
  constructor(
    host: HandshakeHost,
    suite: CipherSuite,
    terms: Terms12,
    transcript: Transcript,
    preMasterSecret: Uint8Array,
  ) {
    const sessionHash = terms.extendedMasterSecret ? transcript.hash() : undefined;
    this.#host = host;
    this.#schedule = new KeySchedule12(host.settings.crypto, suite, terms.randoms);
    this.#connectionIds = terms.connectionIds;
    this.#isExtended = terms.extendedMasterSecret;
    this.#epoch = host.binding ? host.binding.epoch + 1 : FIRST_PROTECTED_EPOCH;
    if (host.settings.rfc6083 && terms.secureRenegotiation && this.#epoch < LAST_EPOCH) {
      this.#verifyData = { client: EMPTY_BYTES, server: EMPTY_BYTES };
    }
    this.#secret = this.#schedule.masterSecret(preMasterSecret, sessionHash);
    preMasterSecret.fill(0);
    logSecret(host.settings, 'CLIENT_RANDOM', terms.randoms.client, this.#secret);
    host.offerExporter(this);
  }

  /** Adds our ChangeCipherSpec and, under the new keys, our Finished to the flight. */
  addFinished(transcript: Transcript): void {
    const host = this.#host;
    const { role } = host.settings;
    host.addChangeCipherSpec();
    host.installWriteKeys(this.#protection(role, this.#connectionIds.peer));
    transcript.add(host.addMessage(HandshakeType.Finished, this.#finished(role, transcript)));
  }

  installReadKeys(): void {
    const sender = peerOf(this.#host.settings.role);
    this.#host.installReadKeys(this.#protection(sender, this.#connectionIds.own));
  }

  readFinished(message: HandshakeMessage, transcript: Transcript): void {
    const sender = peerOf(this.#host.settings.role);
    checkFinished(message, this.#finished(sender, transcript));
    transcript.add(message);
  }

  /** Once both Finished messages are known. Undefined if no renegotiation may follow. */
  binding(ofRole: Pick<Binding, 'isPeerAnonymous' | 'cookie'>): Binding | undefined {
    const verifyData = this.#verifyData;
    return verifyData && { epoch: this.#epoch, verifyData, ...ofRole };
  }

  export(label: string, length: number, context: Uint8Array | undefined): Uint8Array {
    // RFC 7627 §5.4: a party in the middle could give two connections this same secret.
    if (!this.#isExtended) {
      const message = 'no keys can be exported: have the peer turn on the extended master secret';
      throw new SealaneError('ERR_DTLS_EXPORT', message);
    }
    return this.#schedule.export(this.#secret, label, length, context);
  }

  destroy(): void {
    this.#secret.fill(0);
  }

  #finished(sender: DtlsRole, transcript: Transcript): Uint8Array {
    const verifyData = this.#schedule.verifyData(this.#secret, sender, transcript.hash());
    if (this.#verifyData) this.#verifyData[sender] = verifyData;
    return verifyData;
  }

  #protection(sender: DtlsRole, connectionId: Uint8Array): RecordProtection {
    return this.#schedule.protection(this.#secret, sender, this.#epoch, connectionId);
  }
}
