// Draft §5: one 32-bit value, protected like a user message, under a PPID of its own.

import { ByteWriter, readUint32, SealaneError } from '@sealane/wire';

/** "DTLS" in ASCII. */
export const DEFAULT_CONTROL_PPID = 0x44544c53;
export const CONTROL_MESSAGE_LENGTH = 4;

export type ControlMessage = 'shutdown-request' | 'ready-to-close';

const SHUTDOWN_REQUEST = 1;
const READY_TO_CLOSE = 2;

export function writeControlMessage(message: ControlMessage): Uint8Array {
  const value = message === 'shutdown-request' ? SHUTDOWN_REQUEST : READY_TO_CLOSE;
  return new ByteWriter().uint32(value).finish();
}

/** An error is returned, not thrown: the draft has it logged and the message dropped. */
export function readControlMessage(bytes: Uint8Array): ControlMessage | SealaneError {
  if (bytes.length !== CONTROL_MESSAGE_LENGTH) {
    return new SealaneError(
      'ERR_DTLS_SCTP_CONTROL_MALFORMED',
      'dropped a control message that is not 32 bits long',
    );
  }
  const value = readUint32(bytes, 0);
  if (value === SHUTDOWN_REQUEST) return 'shutdown-request';
  if (value === READY_TO_CLOSE) return 'ready-to-close';
  return new SealaneError(
    'ERR_DTLS_SCTP_CONTROL_UNKNOWN',
    `dropped a control message with the unknown value ${value}`,
  );
}
