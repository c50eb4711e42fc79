import { MAX_PLAINTEXT_LENGTH } from '@sealane/dtls';
import { SealaneError } from '@sealane/wire';

export const LABEL_MISMATCH = 'ERR_RFC6083_LABEL_MISMATCH';

export const LABEL_ADVICE = 'set rfc6083LabelBug (-sctp_label_bug) on both ends or on neither';

export function labelMismatch(): SealaneError {
  const message = `only one end has a NUL in its exporter label, so the SCTP-AUTH keys differ: ${LABEL_ADVICE}`;
  return new SealaneError(LABEL_MISMATCH, message);
}

export function messageTooLarge(what: string): SealaneError {
  return new SealaneError(
    'ERR_MESSAGE_TOO_LARGE',
    `${what} was not sent: an RFC 6083 peer takes at most ${MAX_PLAINTEXT_LENGTH} bytes a message`,
  );
}

export function rekeyRefused(reason: string): SealaneError {
  const message = `the current keys stay in use, because the peer ${reason}`;
  return new SealaneError('ERR_RFC6083_REKEY_REFUSED', message);
}

export function renegotiationStalled(timeout: number): SealaneError {
  const message = `the peer began a renegotiation, and did not finish it within ${timeout} ms`;
  return new SealaneError('ERR_DTLS_SCTP_REKEY_TIMEOUT', message);
}
