/** What any package may give. */
export const COMMON_ERRORS = {
  /** An option or an argument is wrong. The message names it. */
  ERR_INVALID_ARGUMENT: { retry: false },
  /** The call does not fit the state that the connection is in. */
  ERR_INVALID_STATE: { retry: false },
  /** This peer or gateway lacks the method, or the SDK has no transport on this platform. */
  ERR_NOT_SUPPORTED: { retry: false },
  /** The peer is closing or closed. In the SDK, the room was left or the client closed. */
  ERR_CLOSED: { retry: false },
  /** Bytes do not parse. */
  ERR_DECODE: { retry: false },
  /** Sealane has a fault. Only that peer ends. */
  ERR_INTERNAL: { retry: false },
} satisfies SealaneErrorTable;
