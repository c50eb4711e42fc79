export const WEBRTC_ERRORS = {
  /** The certificate is not the one that the SDP named. */
  ERR_FINGERPRINT_MISMATCH: { retry: false },
  /** Every candidate refused our checks. */
  ERR_ICE_FAILED: { retry: true },
  /** The other side stopped answering ICE's checks. */
  ERR_CONSENT_EXPIRED: { retry: true },
  /** The other side's `record_size_limit` is too small for our packets. */
  ERR_DTLS_RECORD_LIMIT: { retry: false },
} satisfies SealaneErrorTable;
