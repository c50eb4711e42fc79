/** Why a gateway cannot start on NATS. */
export const NATS_ERRORS = {
  /**
   * NATS gives no answer. A server that wants a client certificate, or is at `max_connections`, can
   * look the same.
   */
  ERR_NATS_UNREACHABLE: { retry: true },
  /**
   * The credentials were refused, a subject is denied, or `max_subscriptions` leaves no space for a
   * room.
   */
  ERR_NATS_AUTHORIZATION: { retry: false },
  /** The server has no TLS, or its certificate is not trusted. */
  ERR_NATS_TLS: { retry: false },
  /**
   * There is no JetStream, no leader, too little storage or too few servers. Or a server's
   * `duplicate_window` is under two minutes, or another's stream has the name.
   */
  ERR_NATS_JETSTREAM: { retry: false },
} satisfies SealaneErrorTable;
