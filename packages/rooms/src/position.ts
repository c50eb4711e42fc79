import type { Position } from './bus/bus.ts';

const POSITION = /^([\w-]{1,128}):(\d{1,15})$/;

/** The form in which clients hold a position. It is opaque to them. */
export function formatPosition({ epoch, sequence }: Position): string {
  return `${epoch}:${sequence}`;
}

export function parsePosition(text: string): Position | undefined {
  const match = POSITION.exec(text);
  return match ? { epoch: match[1], sequence: Number(match[2]) } : undefined;
}
