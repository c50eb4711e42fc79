export const DTLS_SCTP_ERRORS = {
  /** A record could not be opened. */
  ERR_DTLS_SCTP_DECRYPT: { retry: false },
  /** The other side sent something without the protection that it must have. */
  ERR_DTLS_SCTP_UNPROTECTED: { retry: false },
  /** A message ended in the middle of a record. */
  ERR_DTLS_SCTP_INCOMPLETE_RECORD: { retry: false },
  /** The other side exceeded a limit, which the message names. */
  ERR_DTLS_SCTP_RESOURCES: { retry: false },
  /** The association shut down without a clean close of DTLS, so data may be cut short. */
  ERR_DTLS_SCTP_UNCLEAN_SHUTDOWN: { retry: false },
  /** A warning that a control message of the wrong length was dropped. */
  ERR_DTLS_SCTP_CONTROL_MALFORMED: { retry: false },
  /** A warning that a control message with an unknown value was dropped. */
  ERR_DTLS_SCTP_CONTROL_UNKNOWN: { retry: false },
  /** A warning that a rekey failed. The current keys stay in use, and it is tried again. */
  ERR_DTLS_SCTP_REKEY_FAILED: { retry: true },
  /** A rekey did not finish in time. */
  ERR_DTLS_SCTP_REKEY_TIMEOUT: { retry: true },
  /** The keys reached their limit before a rekey replaced them. */
  ERR_DTLS_SCTP_KEY_LIMIT: { retry: true },
  /** A certificate expired before a rekey replaced it. */
  ERR_DTLS_SCTP_CERTIFICATE_EXPIRED: { retry: false },
  /** The other side showed another identity at a rekey. */
  ERR_DTLS_SCTP_IDENTITY_CHANGED: { retry: false },
  /** The two ends differ in `rfc6083LabelBug`. */
  ERR_RFC6083_LABEL_MISMATCH: { retry: false },
  /** The other side declined to renegotiate, or gave no answer. It stays connected. */
  ERR_RFC6083_REKEY_REFUSED: { retry: false },
} satisfies SealaneErrorTable;
