export const CLIENT_ERRORS = {
  /**
   * The token function threw, took over 10 seconds, or gave what looks like an error page: no token
   * at all, or a refused one with a space or a `"` in it. It is called again.
   */
  ERR_TOKEN_UNAVAILABLE: { retry: true },
  /** The gateway's server or a proxy refuses a header as long as the token. */
  ERR_TOKEN_TOO_LARGE: { retry: false },
  /** WebRTC is missing, or UDP does not pass. */
  ERR_WEBRTC_FAILED: { retry: true },
  /** This client is in that room already. */
  ERR_ALREADY_JOINED: { retry: false },
  /** More than `maxBufferedAmount` is unacknowledged. Later messages go on. */
  ERR_BUFFER_FULL: { retry: true },
  /** A message was not acknowledged within a minute. */
  ERR_TIMEOUT: { retry: true },
  /** The file was withdrawn or declined. */
  ERR_FILE_CANCELLED: { retry: false },
  /** The other side of the file fell silent. */
  ERR_FILE_INTERRUPTED: { retry: true },
  /** No member took the whole file. */
  ERR_FILE_NOT_RECEIVED: { retry: true },
  /** The file changed on disk, or cannot be read. */
  ERR_FILE_UNREADABLE: { retry: false },
} satisfies SealaneErrorTable;
