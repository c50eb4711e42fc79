// One's complement sums with deferred carries: RFC 1071 §2 (1). The end-around carry never turns a
// sum into zero, so these give 0xff or 0xffff where a remainder would give 0.

/** Adds the carries of a sum below 2^32 back into its low 8 bits. */
export function fold8(sum: number): number {
  let folded = sum;
  while (folded > 0xff) folded = (folded & 0xff) + (folded >>> 8);
  return folded;
}

/** Adds the carries of a sum below 2^32 back into its low 16 bits. */
export function fold16(sum: number): number {
  let folded = sum;
  while (folded > 0xffff) folded = (folded & 0xffff) + (folded >>> 16);
  return folded;
}
