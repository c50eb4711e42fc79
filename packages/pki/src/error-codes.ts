/** Our own credentials cannot be used, or those of the other side were refused. */
export const PKI_ERRORS = {
  /** A certificate cannot be read, or has a form that is not accepted. */
  ERR_CERTIFICATE_INVALID: { retry: false },
  /** No path of signatures leads to an authority in `ca`. */
  ERR_CERTIFICATE_UNTRUSTED: { retry: false },
  /** A certificate in the path has expired. */
  ERR_CERTIFICATE_EXPIRED: { retry: false },
  /** A certificate in the path is not valid yet. */
  ERR_CERTIFICATE_NOT_YET_VALID: { retry: true },
  /** The path breaks a constraint of one of its authorities. */
  ERR_CERTIFICATE_CONSTRAINT: { retry: false },
  /** A certificate is not meant for this use. */
  ERR_CERTIFICATE_USAGE: { retry: false },
  /** A key or a signature is of a kind that is not accepted. */
  ERR_CERTIFICATE_WEAK: { retry: false },
  /** The server's certificate does not carry `servername`. */
  ERR_CERTIFICATE_NAME_MISMATCH: { retry: false },
  /** The certificate matches none of `pins`. */
  ERR_CERTIFICATE_PIN_MISMATCH: { retry: false },
  /** The `verify` hook refused the certificate. */
  ERR_CERTIFICATE_REFUSED: { retry: false },
  /** A list with a good signature names the certificate. */
  ERR_CERTIFICATE_REVOKED: { retry: false },
  /** No list covers the certificate. Or `requireCrl` is set and `crl` is empty. */
  ERR_CRL_MISSING: { retry: false },
  /** The list that would cover the certificate has expired, or is not yet valid. */
  ERR_CRL_STALE: { retry: false },
  /**
   * A list that names or would cover the certificate has no acceptable signer. Or a list cannot be
   * loaded.
   */
  ERR_CRL_INVALID: { retry: false },
  /** The private key cannot be read. */
  ERR_KEY_INVALID: { retry: false },
  /** The key, or the cipher that protects it, is of a kind that is not accepted. */
  ERR_KEY_UNSUPPORTED: { retry: false },
  /** The key is not that of the certificate. */
  ERR_KEY_MISMATCH: { retry: false },
  /** The key is encrypted, and there is no `passphrase`. */
  ERR_KEY_PASSPHRASE_MISSING: { retry: false },
  /** The passphrase does not open the key. */
  ERR_KEY_PASSPHRASE_WRONG: { retry: false },
  /** A pin is not a SHA-256 digest. */
  ERR_PIN_INVALID: { retry: false },
  /** There is neither `ca` nor `pins`, or `crl` lacks its `ca`. */
  ERR_TRUST_MISSING: { retry: false },
} satisfies SealaneErrorTable;
