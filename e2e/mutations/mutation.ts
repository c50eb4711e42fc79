import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** One check taken out of the source. */
export interface Mutation {
  readonly check: string;
  /** Below `packages/`. */
  readonly file: string;
  /** Text that stands once in the file, and what replaces it. Any white space matches any other. */
  readonly edit: readonly [string, string];
  /** For each test file, a pattern of names. Every test that it matches must then fail. */
  readonly fails: Readonly<Record<string, RegExp>>;
}

export function anyOf(...patterns: RegExp[]): RegExp {
  return new RegExp(patterns.map(({ source }) => source).join('|'));
}

export function pathOf(file: string): string {
  return fileURLToPath(new URL(`../../packages/${file}`, import.meta.url));
}

/** The source without the check. The file itself is never written. */
export function mutatedSource({ check, file, edit: [before, after] }: Mutation): string {
  const escaped = before.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&');
  const parts = readFileSync(pathOf(file), 'utf8').split(
    new RegExp(escaped.replace(/\s+/g, '\\s+')),
  );
  if (parts.length === 2) return parts.join(after);
  throw new Error(`"${check}": its text is in ${file} ${parts.length - 1} times: update the table`);
}
