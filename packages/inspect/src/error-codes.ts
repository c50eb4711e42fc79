export const INSPECT_ERRORS = {
  /** The file is not a pcap or pcapng capture. */
  ERR_CAPTURE_FOREIGN: { retry: false },
  /** The capture is damaged. */
  ERR_CAPTURE_DAMAGED: { retry: false },
  /** The capture is cut short. It may still be being written. */
  ERR_CAPTURE_CUT: { retry: true },
} satisfies SealaneErrorTable;
