export const ROOM_ERRORS = {
  /** A room's name is empty, is not valid Unicode, or is over `maxRoomNameSize`. */
  ERR_ROOM_NAME_INVALID: { retry: false, status: 400 },
  /** A message that was sent as JSON does not parse. */
  ERR_JSON_INVALID: { retry: false, status: 400 },
  /**
   * The member fell behind. An SDK member may have lost its connection, and goes on from the
   * history.
   */
  ERR_TOO_SLOW: { retry: true },
  /** The gateway missed messages of the room, so the member has to join again. */
  ERR_MESSAGES_MISSED: { retry: true },
} satisfies SealaneErrorTable;

/** The bus failed, through no fault of the message. */
export const BUS_ERRORS = {
  /** NATS is away, gave no answer, or refused a write. */
  ERR_BUS_UNAVAILABLE: { retry: true, status: 503 },
  /** Too many messages wait to be stored, or this one waited too long. */
  ERR_BUS_BUSY: { retry: true, status: 503 },
  /** The gateway is shutting down, or was frozen while the message waited. */
  ERR_BUS_CLOSED: { retry: true, status: 503 },
} satisfies SealaneErrorTable;
