// The Internet checksum: RFC 1071.
import { checkInteger } from '@sealane/wire';
import { fold16 } from './ones-complement.ts';

/** So many bytes can be summed before the carries outgrow a small integer. */
const BLOCK_LENGTH = 16_384;

export class InternetSum {
  #sum = 0;
  #isOdd = false;

  add(bytes: Uint8Array): void {
    const sum = sumOfWords(bytes);
    // §2 (B): a piece that starts at an odd offset adds its sum with the bytes swapped.
    this.#sum = fold16(this.#sum + (this.#isOdd ? ((sum & 0xff) << 8) | (sum >>> 8) : sum));
    if (bytes.length % 2 === 1) this.#isOdd = !this.#isOdd;
  }

  value(): number {
    return this.#sum ^ 0xffff;
  }
}

/**
 * The Internet checksum after one aligned 16-bit word has changed, without reading the rest of
 * the data: RFC 1071 §2 (4).
 */
export function adjustInternetChecksum(checksum: number, oldWord: number, newWord: number): number {
  checkInteger('checksum', checksum, 0, 0xffff);
  checkInteger('oldWord', oldWord, 0, 0xffff);
  checkInteger('newWord', newWord, 0, 0xffff);
  // The RFC's formula holds for the sum, of which the checksum is the complement.
  return fold16((checksum ^ 0xffff) + (oldWord ^ 0xffff) + newWord) ^ 0xffff;
}

function sumOfWords(bytes: Uint8Array): number {
  const evenLength = bytes.length - (bytes.length % 2);
  let sum = evenLength < bytes.length ? bytes[evenLength] << 8 : 0;
  for (let index = 0; index < evenLength; ) {
    const end = Math.min(index + BLOCK_LENGTH, evenLength);
    for (; index < end; index += 2) sum += (bytes[index] << 8) | bytes[index + 1];
    sum = fold16(sum);
  }
  return sum;
}
