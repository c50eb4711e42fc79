// CRC32c (Castagnoli), as in RFC 9260 Appendix A and RFC 3720 §12.1.
import { checkInteger } from '@sealane/wire';
import { checkBytes } from './arguments.ts';

const REFLECTED_POLYNOMIAL = 0x82f63b78;

/** Eight tables of 256: table `n` holds the effect of a byte that `n` more bytes follow. */
const TABLES = buildTables();

/**
 * The CRC32c of `length` bytes from `offset`. To go on over further bytes, pass the result as
 * `previous`.
 *
 * @example
 * crc32c(new TextEncoder().encode('123456789')); // 0xe3069283
 */
export function checkedCrc32c(
  bytes: Uint8Array,
  offset = 0,
  length?: number,
  previous = 0,
): number {
  checkBytes('bytes', bytes);
  checkInteger('offset', offset, 0, bytes.length);
  if (length !== undefined) checkInteger('length', length, 0, bytes.length - offset);
  checkInteger('previous', previous, 0, 0xffffffff);
  return crc32c(bytes, offset, length, previous);
}

/** The same for the packet path, which checks only the range. */
export function crc32c(
  bytes: Uint8Array,
  offset = 0,
  length = bytes.length - offset,
  previous = 0,
): number {
  const end = offset + length;
  if (!(offset >= 0 && length >= 0 && end <= bytes.length)) {
    throw new RangeError(`${length} bytes from offset ${offset} do not lie in ${bytes.length}`);
  }
  let crc = ~previous;
  let index = offset;
  for (; index + 8 <= end; index += 8) {
    crc =
      TABLES[0x700 + ((crc ^ bytes[index]) & 0xff)] ^
      TABLES[0x600 + (((crc >>> 8) ^ bytes[index + 1]) & 0xff)] ^
      TABLES[0x500 + (((crc >>> 16) ^ bytes[index + 2]) & 0xff)] ^
      TABLES[0x400 + ((crc >>> 24) ^ bytes[index + 3])] ^
      TABLES[0x300 + bytes[index + 4]] ^
      TABLES[0x200 + bytes[index + 5]] ^
      TABLES[0x100 + bytes[index + 6]] ^
      TABLES[bytes[index + 7]];
  }
  for (; index < end; index++) crc = (crc >>> 8) ^ TABLES[(crc ^ bytes[index]) & 0xff];
  return ~crc >>> 0;
}

export class Crc32cSum {
  #crc = 0;

  add(bytes: Uint8Array): void {
    this.#crc = crc32c(bytes, 0, bytes.length, this.#crc);
  }

  value(): number {
    return this.#crc;
  }
}

function buildTables(): Int32Array {
  const tables = new Int32Array(8 * 256);
  for (let byte = 0; byte < 256; byte++) {
    let crc = byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? REFLECTED_POLYNOMIAL : 0);
    tables[byte] = crc;
  }
  for (let index = 256; index < tables.length; index++) {
    const before = tables[index - 256];
    tables[index] = (before >>> 8) ^ tables[before & 0xff];
  }
  return tables;
}
