import { dirname, resolve } from 'node:path';
import { isMap, isScalar } from 'yaml';
import { UsageError } from '../../failure.ts';
import { type Entry, NAMES } from './names.ts';
import { nearest, suggestion } from './suggest.ts';
import { parseYaml, readText, type Yaml } from './text.ts';

const KEYS = NAMES.map(({ key }) => key);

export function entriesOfFile(path: string): Entry[] {
  const place = (line?: number): string => (line ? `${path}:${line}` : path);
  const text = readText(`the configuration ${path}`, path);
  if (text.trim() === '') throw new UsageError(`the configuration ${path} is empty`);
  const yaml = parseYaml(text, place);
  const folder = resolve(dirname(path));

  function entriesAt(words: readonly string[], value: unknown): Entry[] {
    const key = words.join('.');
    const source = place(lineOf(yaml, words));
    const name = NAMES.find((known) => known.key === key);
    // A key without a value is absent, but an empty secret must not turn a check off.
    if (name?.holds === 'value' && value === null) return [];
    if (name) return [{ name, value: value ?? '', source, folder }];

    const children = childrenOf(key);
    if (children.length === 0) throw unknownKey(words, source);
    if (value === null) return [];
    if (typeof value !== 'object' || Array.isArray(value)) {
      const subject = key ? `${key} (from ${source})` : path;
      throw new UsageError(`${subject}: give keys with values, such as ${children[0]}`);
    }
    return Object.entries(value).flatMap(([word, child]) => entriesAt([...words, word], child));
  }

  return entriesAt([], yaml.value);
}

/** Without the space after its colon, a value becomes part of its key. */
export function withoutValue(key: string): string {
  return key.replace(/[:=\s].*/s, '…');
}

/** The sections and settings that lie directly in a section. */
function childrenOf(section: string): string[] {
  const prefix = section && `${section}.`;
  const inside = KEYS.filter((key) => key.startsWith(prefix));
  return inside.map((key) => prefix + key.slice(prefix.length).split('.')[0]);
}

function unknownKey(words: readonly string[], source: string): UsageError {
  const key = words.join('.');
  const siblings = childrenOf(words.slice(0, -1).join('.'));
  const meant =
    siblings.find((sibling) => sibling === `${key}File`) ??
    nearest(key, siblings) ??
    KEYS.find((known) => known.includes(`.${words.at(-1)}`));
  const problem = `there is no such key; ${suggestion(meant)}`;
  return new UsageError(`${withoutValue(key)} (from ${source}): ${problem}`);
}

function lineOf({ document, lineAt }: Yaml, words: readonly string[]): number | undefined {
  const parent = document.getIn(words.slice(0, -1));
  if (!isMap(parent)) return undefined;
  const keys = parent.items.map(({ key }) => key).filter(isScalar);
  const range = keys.find(({ value }) => value === words.at(-1))?.range;
  return range ? lineAt(range[0]) : undefined;
}
