import { appendFileSync, closeSync } from 'node:fs';
import { openPrivately } from '../files.ts';

export interface KeyLog {
  /** For the option `keyLog`. It needs no `this`. */
  readonly write: (line: string) => void;
  close(): void;
}

export function openKeyLog(path: string): KeyLog {
  const descriptor = openPrivately('--keylog', path, 'a');
  let isOpen = true;
  return {
    write(line) {
      // Once closed, the number may be another file's, which must not get a secret.
      if (isOpen) appendFileSync(descriptor, `${line.trimEnd()}\n`);
    },
    close() {
      isOpen = false;
      closeSync(descriptor);
    },
  };
}
