import { SealaneError } from '@sealane/wire';

/** RFC 9846 §7.5, RFC 5705. */
export interface Exporter {
  export(label: string, length: number, context: Uint8Array | undefined): Uint8Array;
  destroy(): void;
}

/** HKDF gives at most 255 blocks of SHA-256. */
const MAX_LENGTH = 255 * 32;
/** An HKDF label has 255 bytes, and "dtls13" takes six. */
const MAX_LABEL_LENGTH = 249;
const MAX_CONTEXT_LENGTH = 0xffff;
/** RFC 5705 §6: DTLS 1.2 derives its own secrets under these. */
const RESERVED_LABELS = ['client finished', 'server finished', 'master secret', 'key expansion'];

/** The limits are those that both versions can meet, so that a call works on either. */
export function checkExportArguments(label: string, length: number, context?: Uint8Array): void {
  const isAscii = [...label].every((character) => character.charCodeAt(0) < 0x80);
  if (!isAscii || label.length === 0 || label.length > MAX_LABEL_LENGTH) {
    throw badArgument(`label of 1 to ${MAX_LABEL_LENGTH} ASCII characters`);
  }
  if (RESERVED_LABELS.includes(label)) {
    throw badArgument(`label of your own, and "${label}" is reserved`);
  }
  if (!Number.isInteger(length) || length < 1 || length > MAX_LENGTH) {
    throw badArgument(`length from 1 to ${MAX_LENGTH}`);
  }
  if (context && context.length > MAX_CONTEXT_LENGTH) {
    throw badArgument(`context of at most ${MAX_CONTEXT_LENGTH} bytes`);
  }
}

function badArgument(wanted: string): SealaneError {
  return new SealaneError('ERR_DTLS_EXPORT', `the DTLS exporter takes a ${wanted}`);
}
