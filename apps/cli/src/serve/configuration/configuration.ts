import { UsageError } from '../../failure.ts';
import type { SETTINGS, Setting } from './settings.ts';
import type { ValueOfKind } from './values.ts';

/** Checked, with absolute paths. It is JSON, so that workers get the very same one. */
export interface Configuration {
  readonly values: Values;
  /** Where each key that was given came from. */
  readonly sources: Readonly<Record<string, string>>;
  readonly demo: boolean;
}

export type Values = ValuesOf<typeof SETTINGS>;

type ValuesOf<Section> = {
  readonly [Word in keyof Section]: Section[Word] extends Setting
    ? ValueOf<Section[Word]> | (Section[Word] extends { default: string } ? never : undefined)
    : ValuesOf<Section[Word]>;
};

type ValueOf<Given extends Setting> = Given extends { list: true }
  ? ItemOf<Given>[]
  : ItemOf<Given>;

type ItemOf<Given extends Setting> = Given extends { choices: readonly (infer Choice)[] }
  ? Choice
  : ValueOfKind<Given['kind']>;

/** The keys that were given: this one, or those of this section. */
export function givenKeys({ sources }: Configuration, key: string): string[] {
  return Object.keys(sources).filter((given) => given === key || given.startsWith(`${key}.`));
}

/** Such as `http.port (from SEALANE_HTTP_PORT)`. */
export function describeKey({ sources }: Configuration, key: string): string {
  return key in sources ? `${key} (from ${sources[key]})` : key;
}

export function describeKeys(configuration: Configuration, keys: readonly string[]): string {
  return keys.map((key) => describeKey(configuration, key)).join(', ');
}

export function invalid(configuration: Configuration, key: string, problem: string): UsageError {
  return new UsageError(`${describeKey(configuration, key)}: ${problem}`);
}
