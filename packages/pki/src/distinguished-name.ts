import type { Name } from '@peculiar/asn1-x509';
import { lowerAscii } from './text.ts';

export const COMMON_NAME = '2.5.4.3';
export const EMAIL_ADDRESS = '1.2.840.113549.1.9.1';

/** One string for each relative name, the same whatever its string type, case or spacing. */
export function comparableName(name: Name): string[] {
  return Array.from(name, (relativeName) => {
    const attributes = Array.from(relativeName, ({ type, value }) => {
      // RFC 5280 §7.1, as far as OpenSSL takes it: only ASCII letters are folded.
      const text = lowerAscii(value.toString());
      return `${type}${value.anyValue ? '#' : '='}${text.replace(/ +/g, ' ').replace(/^ | $/g, '')}`;
    });
    return JSON.stringify(attributes.sort());
  });
}

export function startsWithName(name: readonly string[], prefix: readonly string[]): boolean {
  return prefix.every((relativeName, index) => relativeName === name[index]);
}

export function equalNames(left: readonly string[], right: readonly string[]): boolean {
  return left.length === right.length && startsWithName(left, right);
}

export function attributeValues(name: Name, type: string): string[] {
  return Array.from(name)
    .flatMap((relativeName) => Array.from(relativeName))
    .filter((attribute) => attribute.type === type)
    .map((attribute) => attribute.value.toString());
}
