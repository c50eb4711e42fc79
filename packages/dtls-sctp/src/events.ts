import type { SctpEvent } from '@sealane/sctp';
import type { SealaneError, TransportEvent } from '@sealane/wire';

export type DtlsSctpEvent =
  | TransportEvent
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
  /** Worth a line in a log; the association carries on. */
  | { readonly type: 'warning'; readonly error: SealaneError };

export type Emit = (event: DtlsSctpEvent) => void;
