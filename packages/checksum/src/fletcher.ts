// Fletcher's checksums: RFC 1146, Appendices I and II. Each value is A followed by B.
import { fold8, fold16 } from './ones-complement.ts';

// So many bytes can be summed before B's carries outgrow a small integer.
const BLOCK_LENGTH_8 = 2048;
const BLOCK_LENGTH_16 = 256;

export class Fletcher8Sum {
  #a = 0;
  #b = 0;

  add(bytes: Uint8Array): void {
    let a = this.#a;
    let b = this.#b;
    for (let index = 0; index < bytes.length; ) {
      const end = Math.min(index + BLOCK_LENGTH_8, bytes.length);
      for (; index < end; index++) {
        a += bytes[index];
        b += a;
      }
      a = fold8(a);
      b = fold8(b);
    }
    this.#a = a;
    this.#b = b;
  }

  value(): number {
    return (this.#a << 8) | this.#b;
  }
}

/** A last odd byte counts at once as a word padded with zero, which the next byte fills in. */
export class Fletcher16Sum {
  #a = 0;
  #b = 0;
  #isOdd = false;

  add(bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    let a = this.#a;
    let b = this.#b;
    let index = 0;
    if (this.#isOdd) {
      a += bytes[0];
      b += bytes[0];
      index = 1;
    }
    this.#isOdd = (bytes.length - index) % 2 === 1;
    const wordsEnd = this.#isOdd ? bytes.length - 1 : bytes.length;
    while (index < wordsEnd) {
      const end = Math.min(index + BLOCK_LENGTH_16, wordsEnd);
      for (; index < end; index += 2) {
        a += (bytes[index] << 8) | bytes[index + 1];
        b += a;
      }
      a = fold16(a);
      b = fold16(b);
    }
    if (this.#isOdd) {
      a += bytes[wordsEnd] << 8;
      b += a;
    }
    this.#a = fold16(a);
    this.#b = fold16(b);
  }

  value(): number {
    return ((this.#a << 16) | this.#b) >>> 0;
  }
}
