export const DTLS_ERRORS = {
  /** The other side sent a fatal alert, which the message names. */
  ERR_DTLS_ALERT: { retry: false },
  /** The other side broke the protocol, or nothing could be agreed on. */
  ERR_DTLS_PROTOCOL: { retry: false },
  /** The other side did not answer in time. */
  ERR_DTLS_TIMEOUT: { retry: true },
  /** The connection has been closed, perhaps before its handshake finished. */
  ERR_DTLS_CLOSED: { retry: false },
  /** The call does not fit the state of the connection. */
  ERR_DTLS_STATE: { retry: false },
  /** Keys cannot be exported with this label, context or length. */
  ERR_DTLS_EXPORT: { retry: false },
  /** The data does not fit in a record. */
  ERR_DTLS_RECORD_SIZE: { retry: false },
  /** The keys are used up. A new connection has new ones. */
  ERR_DTLS_KEY_LIMIT: { retry: true },
  /** Too many forged records arrived under one key. */
  ERR_DTLS_FORGERY_LIMIT: { retry: true },
} satisfies SealaneErrorTable;
