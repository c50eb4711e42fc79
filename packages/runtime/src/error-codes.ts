/** What `listen`, `connect` and their peers give. */
export const RUNTIME_ERRORS = {
  /** Another socket has the port. `cause` is the system's error. */
  ERR_ADDRESS_IN_USE: { retry: true },
  /** The port cannot be bound for another reason. `cause` is the system's error. */
  ERR_BIND: { retry: false },
  /** SCTP on raw IP needs the native addon. */
  ERR_RAW_NEEDS_ADDON: { retry: false },
  /** SCTP on raw IP needs `CAP_NET_RAW`. */
  ERR_RAW_NOT_PERMITTED: { retry: false },
  /** SCTP on raw IP cannot be used while the kernel's own SCTP is loaded. */
  ERR_RAW_KERNEL_SCTP: { retry: false },
  /** The name does not resolve, or took too long to. */
  ERR_HOST_NOT_FOUND: { retry: true },
  /**
   * Nothing listens there, or HTTP gave no answer. A browser reports a refused origin like this
   * too.
   */
  ERR_UNREACHABLE: { retry: true },
  /** No answer came within `connectTimeout`. */
  ERR_CONNECT_TIMEOUT: { retry: true },
  /**
   * The gateway refused the offer. `cause` is `{ status, body }`, which tells whether to try again.
   */
  ERR_SIGNALLING: { retry: true },
  /** An offer or an answer was refused. */
  ERR_SDP_INVALID: { retry: false, status: 400 },
  /** The listener or the gateway has `maxPeers` already. */
  ERR_TOO_MANY_PEERS: { retry: true, status: 503 },
  /** The listener has `maxPendingPeers` handshakes under way. */
  ERR_TOO_MANY_PENDING_PEERS: { retry: true, status: 503 },
  /** This address has `maxPeersPerAddress` already. */
  ERR_TOO_MANY_PEERS_FROM_ADDRESS: { retry: true, status: 429 },
  /** Peers sent too much before they were authenticated, and this one sent most. */
  ERR_TOO_MUCH_PENDING_DATA: { retry: true },
  /** The listener has closed. Another node may take the peer. */
  ERR_LISTENER_CLOSED: { retry: true, status: 503 },
  /** This side aborted. */
  ERR_ABORTED: { retry: false },
  /**
   * The other side aborted. It is how browsers close, so a WebRTC peer's iterators end without it.
   */
  ERR_PEER_CLOSED: { retry: true },
  /** The other side refused a change of streams or addresses. */
  ERR_REFUSED: { retry: false },
  /**
   * A message is over the other side's limit when sending, or over `maxMessageSize` when reading.
   * Later messages go on.
   */
  ERR_MESSAGE_TOO_LARGE: { retry: false, status: 413 },
  /** `keyLog`, `onWarning` or `onEvent` threw, which ends only that peer. Or `onPacket` did. */
  ERR_CALLBACK: { retry: false },
} satisfies SealaneErrorTable;
