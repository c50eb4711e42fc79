import { SealaneError } from '@sealane/wire';
import { type Cause, CauseCode, describeCauses, textCause } from './packet/error.ts';

/** How an association is over. Without an error, it is a clean close. */
export interface Ending {
  readonly error: SealaneError | undefined;
}

/** Thrown inside an association to end it with an ABORT. The association catches it. */
export class Abort extends Error {
  readonly error: SealaneError;
  readonly abortCause: Cause;

  constructor(error: SealaneError, abortCause?: Cause) {
    super(error.message);
    this.error = error;
    this.abortCause = abortCause ?? textCause(CauseCode.userInitiatedAbort, error.message);
  }
}

export function protocolViolation(what: string, cause?: Cause): Abort {
  return new Abort(
    new SealaneError('ERR_SCTP_PROTOCOL_VIOLATION', `the peer broke the SCTP protocol: ${what}`),
    cause ?? textCause(CauseCode.protocolViolation, what),
  );
}

/** Browsers close with an ABORT. One with a reflected tag comes from a peer that has forgotten us. */
export function abortedByPeer(causes: readonly Cause[], reflected: boolean): SealaneError {
  if (reflected) {
    return new SealaneError('ERR_SCTP_ABORTED', 'the peer no longer knows this association');
  }
  const deliberate = causes.every(({ type }) => type === CauseCode.userInitiatedAbort);
  const message = `the peer aborted the association: ${describeCauses(causes)}`;
  return new SealaneError(deliberate ? 'ERR_PEER_CLOSED' : 'ERR_SCTP_ABORTED', message);
}

export function refusedByPeer(causes: readonly Cause[]): SealaneError {
  const message = `the peer refused the association: ${describeCauses(causes)}`;
  return new SealaneError('ERR_SCTP_PEER_REFUSED', message);
}
