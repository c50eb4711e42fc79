// RFC 5746: each renegotiation is tied to the handshake before it.

import { concatBytes, EMPTY_BYTES, equalBytes } from '@sealane/wire';
import { ProtocolError } from '../../alerts.ts';
import type { DtlsRole } from '../../types.ts';
import { RENEGOTIATION_INFO } from '../messages/extensions.ts';
import type { ClientHello, ServerHello } from '../messages/hello.ts';

/** §3.3: a cipher suite that stands for an empty renegotiation_info. */
const EMPTY_RENEGOTIATION_INFO_SCSV = 0x00ff;

/** What a finished handshake leaves for the next. */
export interface Binding {
  readonly epoch: number;
  /** §3.1. */
  readonly verifyData: Readonly<Record<DtlsRole, Uint8Array>>;
  /** For a server: the client had no certificate. */
  readonly isPeerAnonymous?: boolean;
  /**
   * For a client: the cookie of its last hello. An OpenSSL server that once asked for a cookie
   * answers a later hello without one as if it were that earlier hello.
   */
  readonly cookie?: Uint8Array;
}

/** §3.2: what the hello of this role has to carry. */
export function renegotiationInfo(sender: DtlsRole, previous: Binding | undefined): Uint8Array {
  if (!previous) return EMPTY_BYTES;
  const { client, server } = previous.verifyData;
  return sender === 'client' ? client : concatBytes([client, server]);
}

/** §3.4 to §3.7. Returns whether the peer supports secure renegotiation. */
export function checkRenegotiationInfo(
  hello: ClientHello | ServerHello,
  previous: Binding | undefined,
): boolean {
  const isClient = 'cipherSuites' in hello;
  const signals = isClient && hello.cipherSuites.includes(EMPTY_RENEGOTIATION_INFO_SCSV);
  const info = hello.extensions.get(RENEGOTIATION_INFO);
  if (!previous) {
    if (!info?.length) return signals || info !== undefined;
    throw new ProtocolError('handshake_failure', 'the peer takes this for a renegotiation');
  }
  const expected = renegotiationInfo(isClient ? 'client' : 'server', previous);
  if (!signals && info && equalBytes(info, expected)) return true;
  const reason = "the peer's renegotiation is not bound to this connection (RFC 5746)";
  throw new ProtocolError('handshake_failure', reason);
}
