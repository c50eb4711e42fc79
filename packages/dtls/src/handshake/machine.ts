import type { RecordProtection } from '../record/protection.ts';
import type { Settings } from '../settings.ts';
import type { DtlsEvent, DtlsRole, DtlsSecurity } from '../types.ts';
import type { Exporter } from './exporter.ts';
import type { Awaited } from './flights/flight.ts';
import type { HandshakeMessage } from './messages/message.ts';
import type { Binding } from './v12/secure-renegotiation.ts';

/** One stage of a connection's handshake protocol. It throws a ProtocolError to end it. */
export interface HandshakeMachine {
  /** Messages come whole, in order, once, and never from an epoch that has been left. */
  handleMessage(message: HandshakeMessage): void;
  /** False if it is not yet due. */
  handleChangeCipherSpec?(): boolean;
  /** Wipes the secrets that it holds. */
  destroy?(): void;
}

/** The stage after the handshake. */
export interface Session extends HandshakeMachine {
  readonly security: DtlsSecurity;
  /** Only DTLS 1.3 has them. */
  readonly keyUpdates?: KeyUpdates;
  /** Only where it can be renegotiated. */
  readonly binding?: Binding | undefined;
}

export interface KeyUpdates {
  readonly sent: number;
  readonly received: number;
  /** Asks for an update, which starts once no other flight is in the way. */
  request(requestPeer: boolean): void;
  /** To be called only while no flight is in progress. */
  sendIfRequested(): void;
  handleFlightAcknowledged(): void;
}

/** What a machine can do to its connection. */
export interface HandshakeHost {
  readonly settings: Settings;
  /** In a renegotiation, that of the handshake before. */
  readonly binding: Binding | undefined;
  /** Adds to the next flight, under the write keys last installed. */
  addMessage(type: number, body: Uint8Array): HandshakeMessage;
  addChangeCipherSpec(): void;
  /** The next message is numbered 0. */
  restartNumbering(): void;
  sendFlight(awaited: Awaited): void;
  installReadKeys(protection: RecordProtection): void;
  installWriteKeys(protection: RecordProtection): void;
  limitRecordSize(limit: number): void;
  /** The client has returned our cookie. */
  confirmAddress(): void;
  offerExporter(exporter: Exporter): void;
  /** Hands over to the machine of the version that was chosen. */
  continueWith(machine: HandshakeMachine): void;
  /** Holds further messages back, and calls `onAccepted` if the application accepts the chain. */
  verifyCertificate(chain: readonly Uint8Array[], onAccepted: () => void): void;
  establish(session: Session): void;
  emit(event: DtlsEvent): void;
}

export function peerOf(role: DtlsRole): DtlsRole {
  return role === 'client' ? 'server' : 'client';
}
