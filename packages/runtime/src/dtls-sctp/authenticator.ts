import type { DtlsSctpSession } from '@sealane/dtls-sctp';
import { SealaneError } from '@sealane/wire';
import type { PeerIdentity } from '../api/peer.ts';
import { timeOfDate } from '../clock.ts';
import type { SessionControl } from '../driver/session-runner.ts';
import { toSealaneError } from '../errors.ts';
import type { Security } from './security.ts';

const ANONYMOUS: PeerIdentity = Object.freeze({ kind: 'anonymous', name: 'anonymous' });

/** Judges one peer's certificate, at first and at every rekey. */
export class Authenticator {
  readonly #session: DtlsSctpSession;
  readonly #control: SessionControl;
  readonly #servername: string | undefined;
  #security: Security;
  #latestHandshakeId: number | undefined;
  /** Its handshake may yet fail. */
  #accepted: PeerIdentity | undefined;
  #proven: PeerIdentity | undefined;

  constructor(
    session: DtlsSctpSession,
    control: SessionControl,
    security: Security,
    servername: string | undefined,
  ) {
    this.#session = session;
    this.#control = control;
    this.#security = security;
    this.#servername = servername;
  }

  get identity(): PeerIdentity {
    if (this.#proven) return this.#proven;
    throw new SealaneError('ERR_INTERNAL', 'the peer has not been authenticated');
  }

  get security(): Security {
    return this.#security;
  }

  set security(security: Security) {
    this.#security = security;
    this.#session.setCredentials(security.credentials);
  }

  async judge(handshakeId: number, chain: readonly Uint8Array[]): Promise<void> {
    const session = this.#session;
    const role = session.role === 'client' ? 'server' : 'client';
    this.#latestHandshakeId = handshakeId;
    try {
      const peer = await this.#security.trust.validate(chain, {
        role,
        servername: this.#servername,
      });
      if (handshakeId === this.#latestHandshakeId) {
        this.#accepted = Object.freeze({ kind: 'certificate', ...peer.identity });
      }
      const verdict = { identity: peer.canonical, validUntil: timeOfDate(peer.notAfter) };
      this.#control.run((now) => session.acceptCertificate(handshakeId, verdict, now));
    } catch (cause) {
      const error = toSealaneError(cause, 'ERR_CERTIFICATE_INVALID', 'cannot read the certificate');
      this.#control.run((now) => session.rejectCertificate(handshakeId, error, now));
    }
  }

  /** A handshake has completed. */
  confirm(): void {
    this.#proven = this.#session.isPeerAnonymous ? ANONYMOUS : this.#accepted;
  }
}
