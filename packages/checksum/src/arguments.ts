import { invalidArgument } from '@sealane/wire';

export function checkBytes(name: string, value: Uint8Array): void {
  if (!(value instanceof Uint8Array)) {
    throw invalidArgument(`${name} must be a Uint8Array or a Buffer`);
  }
}
