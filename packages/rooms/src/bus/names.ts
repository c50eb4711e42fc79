import { createHash, randomBytes } from 'node:crypto';

/**
 * Stands for any text in 43 letters, digits, `-` and `_`. It hashes UTF-16, because UTF-8 would
 * turn every lone surrogate into the same character.
 */
export function digest(text: string): string {
  return createHash('sha256').update(text, 'utf16le').digest('base64url');
}

export function randomName(): string {
  return randomBytes(8).toString('hex');
}
