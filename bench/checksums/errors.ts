// How often each algorithm misses each kind of damage. The same seed gives the same counts.
import { type ChecksumAlgorithm, createChecksum } from '@sealane/checksum';
import { AEAD_NONCE_LENGTH, AEAD_TAG_LENGTH, type CryptoProvider } from '@sealane/crypto';
import { SeededRandom } from '@sealane/simulator';

export const ALGORITHMS: ChecksumAlgorithm[] = ['internet', 'fletcher8', 'fletcher16', 'crc32c'];
export const AEAD = 'aes-128-gcm';

const TRIALS_PER_PACKET = 100;
const NONCE = new Uint8Array(AEAD_NONCE_LENGTH);
const NOTHING = new Uint8Array(0);

export interface Damage {
  readonly name: string;
  /** The packet is to have a run of 0xFF, of which each trial is given a word of its own. */
  readonly needsOnes?: boolean;
  /** Always changes the bytes. */
  apply(bytes: Uint8Array, random: SeededRandom, onesOffset: number): void;
}

export const DAMAGES: Damage[] = [
  { name: '2 bits flipped', apply: (bytes, random) => flipBits(bytes, random, 2) },
  { name: '8 bits flipped', apply: (bytes, random) => flipBits(bytes, random, 8) },
  { name: 'burst of 32 bits', apply: (bytes, random) => burst(bytes, random, 32) },
  { name: 'burst of 128 bits', apply: (bytes, random) => burst(bytes, random, 128) },
  { name: '2 words swapped', apply: swapWords },
  {
    name: '0x00 for 0xFF',
    needsOnes: true,
    apply: (bytes, random, offset) => bytes.set([0], offset + random.integer(0, 1)),
  },
  {
    name: '0x0000 for 0xFFFF',
    needsOnes: true,
    apply: (bytes, _random, offset) => bytes.set([0, 0], offset),
  },
];

export interface Experiment {
  readonly size: number;
  readonly trials: number;
  readonly seed: number;
  readonly crypto: CryptoProvider;
}

/** The misses of each of `ALGORITHMS`, and then the AEAD's. All see the same damaged bytes. */
export function countMisses(damage: Damage, { size, trials, seed, crypto }: Experiment): number[] {
  const random = new SeededRandom(seed);
  const misses = [...ALGORITHMS, AEAD].map(() => 0);
  const received = new Uint8Array(size + AEAD_TAG_LENGTH);
  const damaged = received.subarray(0, size);

  for (let done = 0; done < trials; done += TRIALS_PER_PACKET) {
    const packet = random.bytes(size);
    const onesOffset = 2 * random.integer(0, size / 2 - TRIALS_PER_PACKET);
    if (damage.needsOnes) packet.fill(0xff, onesOffset, onesOffset + 2 * TRIALS_PER_PACKET);
    const checksums = checksumsOf(packet);

    // In counter mode, sealing twice gives the packet back as ciphertext, with its tag.
    const aead = crypto.createAead(AEAD, random.bytes(16));
    received.set(packet);
    aead.seal(NONCE, NOTHING, received, 0, size);
    aead.seal(NONCE, NOTHING, received, 0, size);
    const sent = received.slice();
    if (!aead.open(NONCE, NOTHING, received, 0, size))
      throw new Error('a whole packet was refused');

    for (let trial = 0; trial < Math.min(TRIALS_PER_PACKET, trials - done); trial++) {
      received.set(sent);
      damage.apply(damaged, random, onesOffset + 2 * trial);
      for (const [index, checksum] of checksumsOf(damaged).entries()) {
        if (checksum === checksums[index]) misses[index]++;
      }
      if (aead.open(NONCE, NOTHING, received, 0, size)) misses[ALGORITHMS.length]++;
    }
    aead.destroy();
  }
  return misses;
}

function checksumsOf(bytes: Uint8Array): number[] {
  return ALGORITHMS.map((algorithm) => createChecksum(algorithm).update(bytes).digest());
}

function flip(bytes: Uint8Array, bit: number): void {
  bytes[bit >>> 3] ^= 1 << (bit & 7);
}

function flipBits(bytes: Uint8Array, random: SeededRandom, count: number): void {
  const bits = new Set<number>();
  while (bits.size < count) bits.add(random.integer(0, bytes.length * 8 - 1));
  for (const bit of bits) flip(bytes, bit);
}

/** Flips the first and the last bit of a span, and each between them by chance. */
function burst(bytes: Uint8Array, random: SeededRandom, length: number): void {
  const first = random.integer(0, bytes.length * 8 - length);
  const last = first + length - 1;
  for (let bit = first; bit <= last; bit++) {
    if (bit === first || bit === last || random.chance(0.5)) flip(bytes, bit);
  }
}

/** Two aligned 16-bit words that differ, at any distance. */
function swapWords(bytes: Uint8Array, random: SeededRandom): void {
  const words = new Uint16Array(bytes.buffer, bytes.byteOffset, bytes.length / 2);
  const first = random.integer(0, words.length - 1);
  let second = first;
  while (words[second] === words[first]) second = random.integer(0, words.length - 1);
  [words[first], words[second]] = [words[second], words[first]];
}
