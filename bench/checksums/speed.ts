import { createChecksum } from '@sealane/checksum';
import { AEAD_NONCE_LENGTH, AEAD_TAG_LENGTH, type CryptoProvider } from '@sealane/crypto';
import { nodeCrypto } from '@sealane/crypto/node';
import { SeededRandom } from '@sealane/simulator';
import type { Parts } from '../../packages/runtime/src/backend/parts.ts';
import { summarise } from '../statistics.js';
import { AEAD, ALGORITHMS } from './errors.ts';

const ROUNDS = 15;
const BYTES_PER_ROUND = 6_000_000;

export interface Timing {
  readonly name: string;
  /** Its time over that of the Internet checksum in the same round. */
  readonly ratio: { median: number; min: number; max: number };
  readonly microseconds: number;
}

/** The contenders take turns, so that a change in the machine's speed falls on all of them. */
export function measureSpeed(size: number, seed: number, parts: Parts): Timing[] {
  const contenders = Object.entries(contendersFor(size, new SeededRandom(seed), parts));
  const calls = Math.ceil(BYTES_PER_ROUND / size);
  const runRound = (): number[] => contenders.map(([, run]) => microsecondsOf(run, calls));
  runRound(); // Lets the compiler settle.
  const rounds = Array.from({ length: ROUNDS }, runRound);
  return contenders.map(([name], index) => ({
    name,
    ratio: summarise(rounds.map((round) => round[index] / round[0])),
    microseconds: summarise(rounds.map((round) => round[index])).median,
  }));
}

function contendersFor(
  size: number,
  random: SeededRandom,
  parts: Parts,
): Record<string, () => unknown> {
  const packet = random.bytes(size);
  const sealWith = (crypto: CryptoProvider): (() => void) => {
    const aead = crypto.createAead(AEAD, random.bytes(16));
    const [nonce, header] = [random.bytes(AEAD_NONCE_LENGTH), random.bytes(5)];
    const buffer = random.bytes(size + AEAD_TAG_LENGTH);
    return () => aead.seal(nonce, header, buffer, 0, size);
  };
  const checksums = ALGORITHMS.map((name) => [
    name,
    () => createChecksum(name).update(packet).digest(),
  ]);
  return {
    ...Object.fromEntries(checksums),
    [`${AEAD}, node:crypto`]: sealWith(nodeCrypto),
    ...(parts.crypto !== nodeCrypto && {
      'crc32c, addon': () => parts.crc32c(packet),
      [`${AEAD}, addon`]: sealWith(parts.crypto),
    }),
  };
}

function microsecondsOf(run: () => unknown, calls: number): number {
  const start = performance.now();
  for (let call = 0; call < calls; call++) run();
  return ((performance.now() - start) * 1000) / calls;
}
