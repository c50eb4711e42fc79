export const GATEWAY_ERRORS = {
  /** An option of the plugin is wrong or unknown. The message names it. */
  ERR_INVALID_OPTION: { retry: false },
  /** `app.channel` got a pattern or a handler that it cannot use. */
  ERR_INVALID_ROUTE: { retry: false },
  /**
   * The WebRTC listener did not start, and `cause` says why. It may be a wrong option inside
   * `webrtc`.
   */
  ERR_WEBRTC_LISTENER: { retry: false },
  /**
   * The DTLS over SCTP listener did not start, and `cause` says why. It may be a wrong option
   * inside `sctp`.
   */
  ERR_SCTP_LISTENER: { retry: false },
  /** The request is malformed. */
  ERR_BAD_REQUEST: { retry: false, status: 400 },
  /** The caller sent no token, and anonymous callers are not let in. */
  ERR_TOKEN_MISSING: { retry: false, status: 401 },
  /** The token was refused. */
  ERR_TOKEN_INVALID: { retry: false, status: 401 },
  /**
   * The token has expired. It is final for an SDK client whose `token` is a string. Any other
   * connects again, with a new token or its cookies.
   */
  ERR_TOKEN_EXPIRED: { retry: false, status: 401 },
  /**
   * The caller lacks the right. It closes an SDK room only if that is the right to be there, and a
   * client only if the connection is refused.
   */
  ERR_FORBIDDEN: { retry: false, status: 403 },
  /** The page's origin is neither the gateway's own nor in `origins`. */
  ERR_ORIGIN_REFUSED: { retry: false, status: 403 },
  /** There is no peer at that `Location`. It may have closed. */
  ERR_PEER_NOT_FOUND: { retry: false, status: 404 },
  /** An offer is over 64 KiB. */
  ERR_BODY_TOO_LARGE: { retry: false, status: 413 },
  /** The route does not take this `Content-Type`. */
  ERR_UNSUPPORTED_MEDIA_TYPE: { retry: false, status: 415 },
  /** The route takes only a WebSocket. */
  ERR_UPGRADE_REQUIRED: { retry: false, status: 426 },
  /** The caller sends too fast, or its address sends too many bad tokens. Later messages go on. */
  ERR_RATE_LIMITED: { retry: true, status: 429 },
  /** Too many bodies are arriving at once. */
  ERR_TOO_MANY_UPLOADS: { retry: true, status: 429 },
  /** This identity has `maxPeersPerIdentity` already. */
  ERR_TOO_MANY_PEERS_FOR_IDENTITY: { retry: true, status: 429 },
  /** The gateway is shutting down. Another node may take the caller. */
  ERR_DRAINING: { retry: true, status: 503 },
  /** The key set cannot be fetched, or the `authenticate` hook threw or took too long. */
  ERR_AUTH_UNAVAILABLE: { retry: true, status: 503 },
  /** The node that has the peer could not carry out the request. */
  ERR_NODE_FAILED: { retry: true, status: 503 },
  /** No route or `bareMessages` rule takes the channel or the message. */
  ERR_NO_ROUTE: { retry: false },
  /** The peer's owner deleted it over HTTP. */
  ERR_PEER_DELETED: { retry: false },
  /** The client broke the SDK's protocol. */
  ERR_PROTOCOL: { retry: false },
  /** The connection ended. */
  ERR_DISCONNECTED: { retry: true },
  /** The client sent to a room that it is not in. */
  ERR_NOT_JOINED: { retry: false },
  /** The SDK client is in `maxChannels` rooms already. */
  ERR_TOO_MANY_ROOMS: { retry: false },
} satisfies SealaneErrorTable;
