export const CHECKSUM_ERRORS = {
  /** The TCP header has no room for the checksum's option. */
  ERR_TCP_OPTIONS_FULL: { retry: false },
} satisfies SealaneErrorTable;
