// Serial number arithmetic (RFC 1982): counters that wrap, compared by the shorter way round.

/** How far `left` is ahead of `right`; negative when it is behind. */
export function serialDistance32(left: number, right: number): number {
  return (left - right) | 0;
}

export function serialDistance16(left: number, right: number): number {
  return ((left - right) << 16) >> 16;
}

export function serialAdd32(value: number, step: number): number {
  return (value + step) >>> 0;
}
