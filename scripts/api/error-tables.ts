// Each package declares its errors in a table, in which a code's comment says what it means. The
// compiler reads this file with every project, so a code that no table has does not compile.

import { SERVE_ERRORS } from '../../apps/cli/src/error-codes.ts';
import { NATS_ERRORS } from '../../packages/bus-nats/src/error-codes.ts';
import { CHECKSUM_ERRORS } from '../../packages/checksum/src/error-codes.ts';
import { CLIENT_ERRORS } from '../../packages/client/src/error-codes.ts';
import { CRYPTO_ERRORS } from '../../packages/crypto/src/error-codes.ts';
import { DTLS_ERRORS } from '../../packages/dtls/src/error-codes.ts';
import { DTLS_SCTP_ERRORS } from '../../packages/dtls-sctp/src/error-codes.ts';
import { GATEWAY_ERRORS } from '../../packages/gateway/src/error-codes.ts';
import { INSPECT_ERRORS } from '../../packages/inspect/src/error-codes.ts';
import { PKI_ERRORS } from '../../packages/pki/src/error-codes.ts';
import { BUS_ERRORS, ROOM_ERRORS } from '../../packages/rooms/src/error-codes.ts';
import { RUNTIME_ERRORS } from '../../packages/runtime/src/error-codes.ts';
import { SCTP_ERRORS } from '../../packages/sctp/src/error-codes.ts';
import { SESSION_ERRORS } from '../../packages/session/src/error-codes.ts';
import { WEBRTC_ERRORS } from '../../packages/webrtc/src/error-codes.ts';
import { COMMON_ERRORS } from '../../packages/wire/src/error-codes.ts';

/** By their headings in docs/reference/errors.md. */
export const ERROR_TABLES = {
  Everywhere: COMMON_ERRORS,
  'Listeners and peers': RUNTIME_ERRORS,
  'Channels and messages': SESSION_ERRORS,
  'Certificates and keys': PKI_ERRORS,
  'The gateway': GATEWAY_ERRORS,
  Rooms: ROOM_ERRORS,
  'The bus': BUS_ERRORS,
  'Starting on NATS': NATS_ERRORS,
  'The SDK': CLIENT_ERRORS,
  WebRTC: WEBRTC_ERRORS,
  'DTLS over SCTP': DTLS_SCTP_ERRORS,
  SCTP: SCTP_ERRORS,
  DTLS: DTLS_ERRORS,
  Cryptography: CRYPTO_ERRORS,
  Checksums: CHECKSUM_ERRORS,
  '`sealane serve`': SERVE_ERRORS,
  '`sealane inspect`': INSPECT_ERRORS,
};

type Table = (typeof ERROR_TABLES)[keyof typeof ERROR_TABLES];
type CodesIn<Each, Entry> = Each extends unknown
  ? { [Code in keyof Each]: Each[Code] extends Entry ? Code : never }[keyof Each]
  : never;

// These are global because they span all packages, and a package may import only those below it.
declare global {
  type SealaneErrorTable = Record<
    `ERR_${string}`,
    {
      /** Whether the same thing can succeed later, or on a new connection, with nothing mended. */
      retry: boolean;
      /** With which the gateway refuses a request. */
      status?: number;
    }
  >;

  /** The build publishes this as `string`, since applications have codes of their own. */
  type SealaneErrorCode = CodesIn<Table, unknown>;

  type SealaneErrorCodeWithoutRetry = CodesIn<Table, { retry: false }>;
}
