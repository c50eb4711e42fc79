export const SESSION_ERRORS = {
  /** The peer has `maxChannels` open, or no stream is free. */
  ERR_TOO_MANY_CHANNELS: { retry: true },
  /** The channel is closing or closed. */
  ERR_CHANNEL_CLOSED: { retry: false },
  /** The stream of this `negotiatedId` still has a channel. */
  ERR_CHANNEL_ID_IN_USE: { retry: true },
  /** The other side refused the channel: it has as many as it allows, or is closing. */
  ERR_CHANNEL_REFUSED: { retry: true },
  /** The other side broke the protocol of data channels, which ended this one. */
  ERR_CHANNEL_PROTOCOL: { retry: false },
  /** The other side cannot reset streams, so it was not told that the channel closed. */
  ERR_CHANNEL_RESET_REFUSED: { retry: false },
  /**
   * The other side never returned our close, and was silent on the channel for 30 to 60 seconds.
   */
  ERR_CHANNEL_CLOSE_TIMEOUT: { retry: false },
  /** The rest of this message will not come. */
  ERR_MESSAGE_ABANDONED: { retry: false },
  /** The reassembly limit was reached during a close, and further messages were dropped. */
  ERR_MESSAGES_DISCARDED: { retry: false },
  /** One peer's unfinished messages exceeded the reassembly limit. */
  ERR_REASSEMBLY_LIMIT: { retry: false },
  /** All peers together exceeded `reassemblyBudget`, and this one held most. */
  ERR_REASSEMBLY_BUDGET: { retry: true },
} satisfies SealaneErrorTable;
