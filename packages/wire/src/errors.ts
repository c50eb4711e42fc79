/**
 * Every error that Sealane reports. `code` is stable and meant for programs, in the form
 * `ERR_SCTP_ABORTED`; the message says what happened and, where it can, what to do.
 */
export class SealaneError extends Error {
  readonly code: SealaneErrorCode;

  constructor(code: SealaneErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = 'SealaneError';
    this.code = code;
  }
}

/** Bytes that do not parse. Each machine catches it where packets enter. */
export class DecodeError extends SealaneError {
  constructor(message: string) {
    super('ERR_DECODE', message);
  }
}
