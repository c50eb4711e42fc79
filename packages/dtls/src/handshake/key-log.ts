import { toHex } from '@sealane/wire';
import type { Settings } from '../settings.ts';

/** One line of the NSS key log format, if the application asked for the log. */
export function logSecret(
  settings: Settings,
  label: string,
  clientRandom: Uint8Array,
  secret: Uint8Array,
): void {
  settings.keyLog?.(`${label} ${toHex(clientRandom)} ${toHex(secret)}`);
}
