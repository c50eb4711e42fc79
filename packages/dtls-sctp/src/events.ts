import type { SctpEvent } from '@sealane/sctp';
import type { DataEvent, SealaneError, TransportEvent } from '@sealane/wire';

export interface DtlsSctpDataEvent extends DataEvent {
  /** Set only on a plain message from before an RFC 6083 handshake. Anyone may have sent it. */
  readonly encrypted?: false;
}

export type DtlsSctpEvent =
  | Exclude<TransportEvent, DataEvent>
  | DtlsSctpDataEvent
  | Extract<
      SctpEvent,
      { type: 'sender-dry' | 'reconfigured' | 'streams-added' | 'path' | 'address-change' }
    >
  /** At first and at every rekey. The handshake waits for the verdict on this `handshakeId`. */
  | {
      readonly type: 'verify-certificate';
      readonly chain: readonly Uint8Array[];
      readonly handshakeId: number;
    }
  /** A new connection has taken over. */
  | { readonly type: 'rekeyed'; readonly keyId: number }
  /** RFC 6083: the peer will not renegotiate, and the association goes on under its keys. */
  | { readonly type: 'rekey-refused'; readonly error: SealaneError }
  /** Worth a line in a log; the association carries on. */
  | { readonly type: 'warning'; readonly error: SealaneError };

export type Emit = (event: DtlsSctpEvent) => void;
