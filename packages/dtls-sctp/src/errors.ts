// The ways in which the peer can spoil an association.

import { SealaneError } from '@sealane/wire';

/** Draft §4.1, failure 1. */
export function decryptionFailed(detail: string): SealaneError {
  return new SealaneError('ERR_DTLS_SCTP_DECRYPT', `a record could not be opened: ${detail}`);
}

/** Draft §4.1, failure 2. */
export function incompleteRecord(streamId: number): SealaneError {
  return new SealaneError(
    'ERR_DTLS_SCTP_INCOMPLETE_RECORD',
    `a message on stream ${streamId} ended in the middle of a record`,
  );
}

/** Draft §4.1, failure 3. */
export function outOfResources(detail: string): SealaneError {
  return new SealaneError('ERR_DTLS_SCTP_RESOURCES', `the peer exceeded a limit: ${detail}`);
}

/** Draft §4.2. */
export function unprotectedData(detail: string): SealaneError {
  return new SealaneError('ERR_DTLS_SCTP_UNPROTECTED', `protocol violation: ${detail}`);
}

export function uncleanShutdown(
  message = 'the peer shut SCTP down without closing DTLS, so its data may be cut short',
): SealaneError {
  return new SealaneError('ERR_DTLS_SCTP_UNCLEAN_SHUTDOWN', message);
}

export function dataMissing(): SealaneError {
  return uncleanShutdown('the peer closed, but some of what it sent has never arrived');
}

export function connectTimedOut(hasAnswered: boolean, advice?: string): SealaneError {
  const cause = hasAnswered
    ? `the peer answered, but did not finish the handshake${advice ? `: ${advice}` : ''}`
    : 'nothing answered: check the address, the UDP port and any firewall between';
  return new SealaneError('ERR_CONNECT_TIMEOUT', `could not connect in time: ${cause}`);
}

export function streamRefused(streamId: number, streamCount: number): SealaneError {
  return new SealaneError(
    'ERR_SCTP_INVALID_STREAM',
    `a message for stream ${streamId} was dropped: the peer allows only 0 to ${streamCount - 1}`,
  );
}

export function streamZeroReset(): SealaneError {
  return new SealaneError('ERR_INVALID_ARGUMENT', 'stream 0 carries DTLS and cannot be reset');
}
