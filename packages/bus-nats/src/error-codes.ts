/** Why a gateway cannot start on NATS. */
export const NATS_ERRORS = {
  /** NATS gives no answer. A server that wants a client certificate can look the same. */
  ERR_NATS_UNREACHABLE: { retry: true },
  /** NATS refused the credentials. */
  ERR_NATS_AUTHORIZATION: { retry: false },
  /** The server has no TLS, or its certificate is not trusted. */
  ERR_NATS_TLS: { retry: false },
  /**
   * There is no JetStream, too little storage or too few servers, or another's stream has the name.
   */
  ERR_NATS_JETSTREAM: { retry: false },
} satisfies SealaneErrorTable;
