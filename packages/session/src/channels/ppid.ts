// RFC 8831 §6.6 and §8: what a message's payload protocol identifier says about it.

export type MessageKind = 'text' | 'binary';

export const PPID_DCEP = 50;
const PPID_TEXT = 51;
const PPID_BINARY = 53;
const PPID_EMPTY_TEXT = 56;
const PPID_EMPTY_BINARY = 57;

/** The range in which WebRTC's identifiers lie, the deprecated ones included. */
export function isChannelPpid(ppid: number): boolean {
  return ppid >= PPID_DCEP && ppid <= PPID_EMPTY_BINARY;
}

export function ppidOf(kind: MessageKind, empty: boolean): number {
  if (kind === 'text') return empty ? PPID_EMPTY_TEXT : PPID_TEXT;
  return empty ? PPID_EMPTY_BINARY : PPID_BINARY;
}

/** Undefined for DCEP, and for an identifier that we do not support. */
export function kindOf(ppid: number): MessageKind | undefined {
  if (ppid === PPID_BINARY || ppid === PPID_EMPTY_BINARY) return 'binary';
  if (ppid === PPID_TEXT || ppid === PPID_EMPTY_TEXT) return 'text';
  return undefined;
}

export function marksEmptyMessage(ppid: number): boolean {
  return ppid === PPID_EMPTY_TEXT || ppid === PPID_EMPTY_BINARY;
}
