import { readFileSync } from 'node:fs';
import { decodeTextFile } from '@sealane/runtime/support';
import { type Document, LineCounter, parseDocument } from 'yaml';
import { reasonOf, UsageError } from '../../failure.ts';

const QUOTE_IT = 'put a value in quotes if it starts with *, !, @ or another mark';

/** The parser's own messages quote the text, which may be a secret. */
const SYNTAX_ADVICE: Readonly<Record<string, string>> = {
  DUPLICATE_KEY: 'a key is there twice',
  TAB_AS_INDENT: 'indent with spaces, and not with tabs',
  MULTIPLE_DOCS: 'there is a second document',
  BAD_DQ_ESCAPE: 'a backslash between double quotes must be doubled',
  BAD_ALIAS: QUOTE_IT,
  BAD_SCALAR_START: QUOTE_IT,
  TAG_RESOLVE_FAILED: QUOTE_IT,
};

export interface Yaml {
  readonly value: unknown;
  readonly document: Document;
  lineAt(offset: number): number;
}

/** Takes UTF-8, and UTF-16. `what` names the file in an error. */
export function readText(what: string, path: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    throw new UsageError(`cannot read ${what}: ${reasonOf(error)}`);
  }
  const text = decodeTextFile(bytes);
  if (/[\0\ufffd]/.test(text)) throw new UsageError(`${what} is not text: save it as UTF-8`);
  return text;
}

/** YAML, and so JSON too. Every scalar but null stays text. */
export function parseYaml(text: string, place: (line?: number) => string): Yaml {
  const lineCounter = new LineCounter();
  const lineAt = (offset: number): number => lineCounter.linePos(offset).line;
  const document = parseDocument(text.replace(/\r\n?/g, '\n'), {
    schema: 'failsafe',
    customTags: ['null'],
    merge: true,
    logLevel: 'error',
    stringKeys: true,
    lineCounter,
  });
  const [fault] = [...document.errors, ...document.warnings];
  if (fault) {
    const advice = SYNTAX_ADVICE[fault.code] ?? 'check the indentation, quotes and brackets';
    throw new UsageError(`${place(lineAt(fault.pos[0]))} is not valid YAML or JSON: ${advice}`);
  }
  try {
    return { value: document.toJS(), document, lineAt };
  } catch {
    throw new UsageError(`${place()} has an alias that cannot be followed: ${QUOTE_IT}`);
  }
}
