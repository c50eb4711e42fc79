import { SealaneError } from './errors.ts';

export function invalidArgument(message: string): SealaneError {
  return new SealaneError('ERR_INVALID_ARGUMENT', message);
}

export function checkInteger(name: string, value: number, least: number, most: number): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  throw invalidArgument(`${name} must be a whole number from ${least} to ${most}, not ${value}`);
}
