import { SealaneError } from '@sealane/wire';

export function invalidArgument(message: string): SealaneError {
  return new SealaneError('ERR_INVALID_ARGUMENT', message);
}

export function requireBytes(name: string, value: Uint8Array): void {
  if (!(value instanceof Uint8Array)) {
    throw invalidArgument(`${name} must be a Uint8Array or a Buffer`);
  }
}

export function requireInteger(name: string, value: number, least: number, most: number): void {
  if (!Number.isInteger(value) || value < least || value > most) {
    throw invalidArgument(`${name} must be an integer from ${least} to ${most}`);
  }
}
