import { resolve } from 'node:path';
import type { z } from 'zod';
import { UsageError } from '../../failure.ts';
import { note } from '../../terminal.ts';
import type { Configuration, Values } from './configuration.ts';
import { CONFIG_VARIABLE, type Environment, entriesOfEnvironment } from './environment.ts';
import { entriesOfFile, withoutValue } from './file.ts';
import type { Flags } from './flags.ts';
import { type Entry, NAMES, type Name } from './names.ts';
import { parseYaml, readText } from './text.ts';
import { schemaOf } from './values.ts';

/** In a variable or a flag, these are written as JSON. */
const STRUCTURED_KINDS = ['rights', 'certificateRules', 'bareMessageRules'];

export interface LoadOptions {
  readonly flags: Flags;
  readonly environment: Environment;
  readonly demo?: boolean;
  /** Leaves the other settings at their defaults, and their files unread. */
  readonly only?: readonly Name[];
}

/** The file, then the environment, then the flags: each key comes whole from the last to give it. */
export function loadConfiguration(options: LoadOptions): Configuration {
  const { flags, environment, demo = false, only = NAMES } = options;
  const path = flags.config ?? (environment[CONFIG_VARIABLE] || undefined);
  const layers = [
    path === undefined ? [] : entriesOfFile(path),
    entriesOfEnvironment(environment),
    flags.entries,
  ];

  const values = defaults();
  const sources: Record<string, string> = {};
  const chosen = new Map(layers.flatMap((layer) => [...byTarget(layer)]));
  for (const [key, entry] of chosen) {
    if (!only.includes(entry.name) || (demo && !suitsDemo(entry))) continue;
    const value = check(entry);
    if (Array.isArray(value) && value.length === 0) continue;
    put(values, key, value);
    sources[key] = entry.source;
  }
  return { values: values as Values, sources, demo };
}

function defaults(): object {
  const values = {};
  for (const { target, setting } of NAMES) {
    put(values, target, setting.default && schemaOf(setting, '.').parse(setting.default));
  }
  return values;
}

function put(tree: object, key: string, value: unknown): void {
  const [word, ...rest] = key.split('.');
  const section = tree as Record<string, unknown>;
  if (rest.length > 0) {
    section[word] ??= {};
    put(section[word] as object, rest.join('.'), value);
  } else if (value !== undefined) {
    section[word] = value;
  }
}

function byTarget(layer: readonly Entry[]): Map<string, Entry> {
  const entries = new Map<string, Entry>();
  for (const entry of layer) {
    const earlier = entries.get(entry.name.target);
    if (earlier) throw new UsageError(`${describe(earlier)}, ${describe(entry)}: give only one`);
    entries.set(entry.name.target, entry);
  }
  return entries;
}

/** A variable that was exported for a real gateway must neither stop the demo nor open it up. */
function suitsDemo(entry: Entry): boolean {
  if (!entry.name.setting.notInDemo) return true;
  if (entry.source !== entry.name.variable) {
    throw new UsageError(`--demo cannot be used with ${describe(entry)}`);
  }
  note(`the demo ignores ${entry.source}`);
  return false;
}

function check(entry: Entry): unknown {
  const result = schemaOf(entry.name.setting, entry.folder).safeParse(contentsOf(entry));
  if (result.success) return result.data;
  const { path, message } = restate(result.error.issues[0]);
  const inner = path.map((part) => (typeof part === 'number' ? `[${part}]` : `.${String(part)}`));
  throw new UsageError(`${describe(entry, inner.join(''))}: ${message}`);
}

function contentsOf(entry: Entry): unknown {
  const { name, value, folder } = entry;
  if (name.holds === 'secretFile') {
    if (typeof value !== 'string' || !value)
      throw new UsageError(`${describe(entry)}: give a path`);
    // The path is not shown, in case it is the secret itself.
    const text = readText(describe(entry), resolve(folder, value));
    // OpenSSL takes a passphrase from the first line.
    return text.replace(name.setting.kind === 'passphrase' ? /\r?\n.*/s : /[\r\n]+$/, '');
  }
  if (typeof value !== 'string' || !STRUCTURED_KINDS.includes(name.setting.kind)) return value;
  return parseYaml(value, () => describe(entry)).value;
}

function restate(issue: z.core.$ZodIssue): { path: PropertyKey[]; message: string } {
  if (issue.code !== 'unrecognized_keys') return issue;
  return { path: [...issue.path, withoutValue(issue.keys[0])], message: 'there is no such key' };
}

function describe({ name, source }: Entry, inner = ''): string {
  return `${name.key}${inner} (from ${source})`;
}
