export const CRYPTO_ERRORS = {
  /** A cipher or a key was used against its contract, as after it was destroyed. */
  ERR_CRYPTO_MISUSE: { retry: false },
} satisfies SealaneErrorTable;
