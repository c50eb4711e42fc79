export const SCTP_ERRORS = {
  /** The other side aborted the association, or no longer knows it. */
  ERR_SCTP_ABORTED: { retry: true },
  /** The other side did not answer the handshake, or has stopped answering. */
  ERR_SCTP_TIMEOUT: { retry: true },
  /** The plain peer of a tunnel restarted its association. */
  ERR_SCTP_RESTARTED: { retry: true },
  /** The other side broke the protocol. */
  ERR_SCTP_PROTOCOL_VIOLATION: { retry: false },
  /** An INIT lacked what DTLS over SCTP needs. A listener warns of at most 10 a second. */
  ERR_SCTP_PEER_REFUSED: { retry: false },
  /** The other side's INIT cannot be used. */
  ERR_SCTP_INVALID_INIT: { retry: false },
  /** The other side's cookie does not fit in `maxPacketSize`. */
  ERR_SCTP_COOKIE_TOO_LARGE: { retry: false },
  /** The endpoint has an association with that address already. */
  ERR_SCTP_ALREADY_CONNECTED: { retry: false },
  /** The association is not established, or is closing. */
  ERR_SCTP_CLOSED: { retry: false },
  /** The call needs an extension that the association lacks. */
  ERR_SCTP_UNSUPPORTED: { retry: false },
  /** The association has no such stream. */
  ERR_SCTP_INVALID_STREAM: { retry: false },
  /** The stream takes no message until its reset has finished. */
  ERR_SCTP_STREAM_RESETTING: { retry: true },
  /** SCTP cannot carry an empty message. */
  ERR_SCTP_EMPTY_MESSAGE: { retry: false },
  /** A message was given up half sent, and the other side lacks PR-SCTP to skip the rest. */
  ERR_SCTP_CANNOT_ABANDON: { retry: false },
} satisfies SealaneErrorTable;
