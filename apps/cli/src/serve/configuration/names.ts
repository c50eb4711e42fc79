import { SETTINGS, type Section, type Setting } from './settings.ts';

/** One way to give a setting, as it is written in each source. A secret has two. */
export interface Name {
  readonly setting: Setting;
  /** The setting's own key. */
  readonly target: string;
  readonly key: string;
  readonly variable: string;
  /** In Commander's form, so perhaps with a short flag before it. */
  readonly flag: string;
  /** A `secret` is never taken as a flag, and a `secretFile` is the path of one. */
  readonly holds: 'value' | 'secret' | 'secretFile';
}

/** A value that some source gave, not yet checked. */
export interface Entry {
  readonly name: Name;
  readonly value: unknown;
  /** A flag, a variable, or a file and line. */
  readonly source: string;
  /** What a relative path starts from. */
  readonly folder: string;
}

const SECRET_KINDS = ['secret', 'signingSecret', 'passphrase'];

export const NAMES: readonly Name[] = namesIn(SETTINGS, '');

export function longFlag({ flag }: Name): string {
  return flag.slice(flag.indexOf('--'));
}

function namesIn(section: Section, prefix: string): Name[] {
  return Object.entries(section).flatMap(([word, child]) =>
    isSetting(child) ? namesOf(prefix + word, child) : namesIn(child, `${prefix}${word}.`),
  );
}

function isSetting(node: Setting | Section): node is Setting {
  return typeof node.kind === 'string';
}

function namesOf(key: string, setting: Setting): Name[] {
  const stem = key.replace(/^auth\.(?=jwt)/, '');
  const variable = setting.variable ?? `SEALANE_${joinWords(stem, '_').toUpperCase()}`;
  const flag = setting.flag ?? `--${joinWords(stem.replace(/^limits\./, ''), '-').toLowerCase()}`;
  const name = { setting, target: key, key, variable, flag };
  if (!SECRET_KINDS.includes(setting.kind)) return [{ ...name, holds: 'value' }];
  const inFile = { key: `${key}File`, variable: `${variable}_FILE`, flag: `${flag}-file` };
  return [
    { ...name, holds: 'secret' },
    { ...name, ...inFile, holds: 'secretFile' },
  ];
}

function joinWords(key: string, separator: string): string {
  return key.replace(/\.|(?=[A-Z])/g, separator);
}
