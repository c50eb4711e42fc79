import { z } from 'zod';
import type { Identity } from '../types.ts';

const MAX_NAME_LENGTH = 256;
const MAX_PATTERNS = 256;

/** Both lists fit, with patterns of 64 characters. So does the token in a frame's header. */
export const MAX_TOKEN_LENGTH = 48 * 1024;

export const nameSchema = z.string().min(1).max(MAX_NAME_LENGTH);
export const patternsSchema = z.array(z.string()).max(MAX_PATTERNS).default([]);

/** Who a caller is, and what it may do. It is JSON, so that a refresh can travel between nodes. */
export interface Verdict extends Identity {
  readonly publish: readonly string[];
  readonly subscribe: readonly string[];
  readonly expiresAt?: number;
  readonly claims: Readonly<Record<string, unknown>>;
}

export function principalOf({ kind, name }: Identity): string {
  return `${kind}:${name}`;
}
