import { serialAdd32, serialDistance32 } from '@sealane/wire';

declare const brand: unique symbol;
type Branded<Name extends string> = number & { readonly [brand]: Name };

/** A transmission sequence number. It wraps at 2^32. */
export type Tsn = Branded<'Tsn'>;
export type StreamId = Branded<'StreamId'>;
/** A payload protocol identifier. */
export type Ppid = Branded<'Ppid'>;
/** An SCTP-AUTH shared key identifier. */
export type KeyId = Branded<'KeyId'>;
export type VerificationTag = Branded<'VerificationTag'>;

export function tsnAfter(tsn: Tsn, steps: number): Tsn {
  return serialAdd32(tsn, steps) as Tsn;
}

/** How far `tsn` is ahead of `base`; negative when it is behind. */
export function tsnDistance(tsn: Tsn, base: Tsn): number {
  return serialDistance32(tsn, base);
}

/**
 * How far beyond the cumulative TSN we send or accept. Half the range of a stream sequence number,
 * so that those never become ambiguous.
 */
export const MAX_TSNS_AHEAD = 0x7fff;
