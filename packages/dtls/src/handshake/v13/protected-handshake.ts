import { concatBytes } from '@sealane/wire';
import type { CipherSuite, SignatureScheme } from '../../algorithms.ts';
import { HANDSHAKE_EPOCH } from '../../record/protection13.ts';
import type { DtlsRole } from '../../types.ts';
import {
  checkFinished,
  checkSignature,
  type PeerCertificate,
  type ProvenPeer,
  readPeerCertificate,
  sign,
} from '../authentication.ts';
import type { Exporter } from '../exporter.ts';
import { logSecret } from '../key-log.ts';
import { type HandshakeHost, peerOf } from '../machine.ts';
import { encodeCertificate } from '../messages/certificate.ts';
import {
  encodeAscii,
  expectMessage,
  type HandshakeMessage,
  HandshakeType,
} from '../messages/message.ts';
import type { ConnectionIds } from '../negotiation.ts';
import type { Transcript } from '../transcript.ts';
import { type HandshakeSecrets, KeySchedule13 } from './key-schedule.ts';
import { TrafficKeys } from './traffic-keys.ts';

export interface KeyAgreement {
  readonly suite: CipherSuite;
  readonly clientRandom: Uint8Array;
  readonly sharedSecret: Uint8Array;
  readonly connectionIds: ConnectionIds;
}

/** How far the peer's authentication has come. Named for what comes next. */
type Proof =
  | { readonly awaiting: 'Certificate' }
  | { readonly awaiting: 'CertificateVerify'; readonly certificate: PeerCertificate }
  | { readonly awaiting: 'Finished'; readonly peer: ProvenPeer };

/** RFC 9846 §4.5.2. */
export function certificateVerifyContent(signer: DtlsRole, transcriptHash: Uint8Array): Uint8Array {
  const prefix = `${' '.repeat(64)}TLS 1.3, ${signer} CertificateVerify\0`;
  return concatBytes([encodeAscii(prefix), transcriptHash]);
}

/** The handshake's secrets, and the authentication that both roles do under them (RFC 9846 §4.5). */
export class ProtectedHandshake {
  readonly #host: HandshakeHost;
  readonly #transcript: Transcript;
  readonly #agreement: KeyAgreement;
  readonly #schedule: KeySchedule13;
  readonly #secrets: HandshakeSecrets;
  #proof: Proof = { awaiting: 'Certificate' };

  /** Moves both directions to the handshake epoch. The transcript ends with the ServerHello. */
  constructor(host: HandshakeHost, transcript: Transcript, agreement: KeyAgreement) {
    const { crypto, role } = host.settings;
    const { suite, sharedSecret, connectionIds } = agreement;
    const schedule = new KeySchedule13(crypto, suite);
    const secrets = schedule.handshakeSecrets(sharedSecret, transcript.hash());
    sharedSecret.fill(0);
    this.#host = host;
    this.#transcript = transcript;
    this.#agreement = agreement;
    this.#schedule = schedule;
    this.#secrets = secrets;

    this.#log('CLIENT_HANDSHAKE_TRAFFIC_SECRET', secrets.client);
    this.#log('SERVER_HANDSHAKE_TRAFFIC_SECRET', secrets.server);
    const { own, peer } = connectionIds;
    host.installReadKeys(schedule.protection(secrets[peerOf(role)], HANDSHAKE_EPOCH, own));
    host.installWriteKeys(schedule.protection(secrets[role], HANDSHAKE_EPOCH, peer));
  }

  add(type: number, body: Uint8Array): void {
    this.#transcript.add(this.#host.addMessage(type, body));
  }

  /** Adds our Certificate, CertificateVerify and Finished to the flight. */
  authenticate(scheme: SignatureScheme): void {
    const { credentials, role } = this.#host.settings;
    this.add(HandshakeType.Certificate, encodeCertificate(credentials.chain, '1.3'));
    const content = certificateVerifyContent(role, this.#transcript.hash());
    this.add(HandshakeType.CertificateVerify, sign(credentials.key, scheme, content));
    this.add(HandshakeType.Finished, this.#verifyData(role));
  }

  /** Takes the peer's Certificate, CertificateVerify and Finished, and gives the peer with the last. */
  readAuthentication(message: HandshakeMessage): ProvenPeer | undefined {
    const { settings } = this.#host;
    const sender = peerOf(settings.role);
    const proof = this.#proof;
    if (proof.awaiting === 'Certificate') {
      const certificate = readPeerCertificate(settings, message, '1.3');
      this.#proof = { awaiting: 'CertificateVerify', certificate };
    } else if (proof.awaiting === 'CertificateVerify') {
      const signed = expectMessage(message, HandshakeType.CertificateVerify);
      const content = certificateVerifyContent(sender, this.#transcript.hash());
      const peer = checkSignature(proof.certificate, signed, content, '1.3');
      this.#proof = { awaiting: 'Finished', peer };
    } else {
      checkFinished(message, this.#verifyData(sender));
    }
    this.#transcript.add(message);
    return proof.awaiting === 'Finished' ? proof.peer : undefined;
  }

  /** Also offers the exporter. The transcript ends with the server's Finished. */
  deriveTrafficKeys(): TrafficKeys {
    const schedule = this.#schedule;
    const secrets = schedule.applicationSecrets(this.#secrets.main, this.#transcript.hash());
    this.#log('CLIENT_TRAFFIC_SECRET_0', secrets.client);
    this.#log('SERVER_TRAFFIC_SECRET_0', secrets.server);
    this.#log('EXPORTER_SECRET', secrets.exporter);
    this.#host.offerExporter(createExporter(schedule, secrets.exporter));
    return new TrafficKeys(this.#host, schedule, secrets, this.#agreement.connectionIds);
  }

  destroy(): void {
    for (const secret of Object.values(this.#secrets)) secret.fill(0);
  }

  #verifyData(sender: DtlsRole): Uint8Array {
    return this.#schedule.verifyData(this.#secrets[sender], this.#transcript.hash());
  }

  #log(label: string, secret: Uint8Array): void {
    logSecret(this.#host.settings, label, this.#agreement.clientRandom, secret);
  }
}

/** A function of its own, so that the closures keep nothing else of the handshake alive. */
function createExporter(schedule: KeySchedule13, secret: Uint8Array): Exporter {
  return {
    export: (label, length, context) => schedule.export(secret, label, length, context),
    destroy: () => secret.fill(0),
  };
}
