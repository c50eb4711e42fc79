export const SERVE_ERRORS = {
  /** The demo answers only to the names of loopback. */
  ERR_HOST_REFUSED: { retry: false, status: 403 },
  /** A label in the metrics and the log, for connections dropped for want of file descriptors. */
  ERR_TOO_MANY_CONNECTIONS: { retry: true },
} satisfies SealaneErrorTable;
