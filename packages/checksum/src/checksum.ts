import { invalidArgument } from '@sealane/wire';
import { checkBytes } from './arguments.ts';
import { Crc32cSum } from './crc32c.ts';
import { Fletcher8Sum, Fletcher16Sum } from './fletcher.ts';
import { InternetSum } from './internet.ts';

/** Fletcher's are named as in RFC 1146, by their words: `fletcher8` gives 16 bits, `fletcher16` 32. */
export type ChecksumAlgorithm = 'internet' | 'fletcher8' | 'fletcher16' | 'crc32c';

export interface Checksum {
  /** Takes the next bytes. The data may be cut anywhere. */
  update(bytes: Uint8Array): Checksum;
  /** The checksum of all the bytes so far, unsigned. More may follow. */
  digest(): number;
}

interface Sum {
  add(bytes: Uint8Array): void;
  value(): number;
}

const SUMS: Record<ChecksumAlgorithm, new () => Sum> = {
  internet: InternetSum,
  fletcher8: Fletcher8Sum,
  fletcher16: Fletcher16Sum,
  crc32c: Crc32cSum,
};

/**
 * @example
 * createChecksum('internet').update(header).update(payload).digest();
 */
export function createChecksum(algorithm: ChecksumAlgorithm): Checksum {
  requireAlgorithm(algorithm);
  return new RunningChecksum(new SUMS[algorithm]());
}

export function requireAlgorithm(algorithm: ChecksumAlgorithm): void {
  if (!Object.hasOwn(SUMS, algorithm)) {
    const known = Object.keys(SUMS).join(', ');
    throw invalidArgument(
      `"${String(algorithm)}" is not a checksum algorithm: use one of ${known}`,
    );
  }
}

class RunningChecksum implements Checksum {
  readonly #sum: Sum;

  constructor(sum: Sum) {
    this.#sum = sum;
  }

  update(bytes: Uint8Array): Checksum {
    checkBytes('bytes', bytes);
    this.#sum.add(bytes);
    return this;
  }

  digest(): number {
    return this.#sum.value();
  }
}
