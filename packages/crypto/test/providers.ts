import { SeededRandom } from '@sealane/simulator';
import { createNobleCrypto } from '../src/noble/index.ts';
import { nodeCrypto } from '../src/node/index.ts';

export const seededNoble = (seed: number) => createNobleCrypto(new SeededRandom(seed).bytes);
export const providers = [nodeCrypto, seededNoble(1)];
/** Each provider against the other, both ways round. */
export const pairs = [providers, providers.toReversed()].map(([ours, theirs]) => ({
  ours,
  theirs,
  title: `${ours.name} against ${theirs.name}`,
}));

export const fromHex = (hex: string) => new Uint8Array(Buffer.from(hex, 'hex'));
export const fromText = (text: string) => new TextEncoder().encode(text);
export const withCode = (code: string) => ({ name: 'SealaneError', code });

export function thrownBy(action: () => unknown) {
  try {
    action();
  } catch (error) {
    return error;
  }
  throw new Error('nothing was thrown');
}
