import type { Name } from '@peculiar/asn1-x509';
import { lowerAscii } from './text.ts';

export const COMMON_NAME = '2.5.4.3';
export const EMAIL_ADDRESS = '1.2.840.113549.1.9.1';

const ATTRIBUTE_NAMES: ReadonlyMap<string, string> = new Map([
  [COMMON_NAME, 'CN'],
  ['2.5.4.6', 'C'],
  ['2.5.4.7', 'L'],
  ['2.5.4.8', 'ST'],
  ['2.5.4.10', 'O'],
  ['2.5.4.11', 'OU'],
  ['0.9.2342.19200300.100.1.25', 'DC'],
  [EMAIL_ADDRESS, 'emailAddress'],
]);

/**
 * One string for each relative name, the same whatever its string type, case or spacing. This is
 * RFC 5280 §7.1 as far as OpenSSL takes it: only ASCII letters are folded.
 */
export function comparableName(name: Name): string[] {
  return foldName(name, lowerAscii);
}

/**
 * Also folds the case and the forms of other letters, and drops invisible ones. This is for where a
 * match that we missed would let a peer in: the issuer of a list, and an excluded subtree.
 */
export function looselyComparableName(name: Name): string[] {
  return foldName(name, (text) =>
    text
      .replace(/\p{Default_Ignorable_Code_Point}/gu, '')
      .normalize('NFKC')
      .toUpperCase()
      .toLowerCase()
      .replace(/\s/g, ' '),
  );
}

/** The whole of a loosely comparable name, as one string. */
export function nameKey(name: Name): string {
  return looselyComparableName(name).join();
}

/** Such as `O=Example, CN=Root`. Not escaped. */
export function describeName(name: Name): string {
  return Array.from(name)
    .flatMap((relativeName) => Array.from(relativeName))
    .map(({ type, value }) => `${ATTRIBUTE_NAMES.get(type) ?? type}=${value}`)
    .join(', ');
}

function foldName(name: Name, fold: (text: string) => string): string[] {
  return Array.from(name, (relativeName) => {
    const attributes = Array.from(relativeName, ({ type, value }) => {
      const text = fold(value.toString());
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
