import type { Rule } from '@sealane/runtime/declarations';
import type { Section, Setting } from './settings.ts';

/** The settings of those options that a person can write. */
type SettingsOf<Rules> = {
  [Name in keyof Rules as Rules[Name] extends { kind: string } | { rules: object }
    ? Name
    : never]: Rules[Name] extends { rules: infer Inner }
    ? SettingsOf<Inner>
    : Omit<Rules[Name], 'default'>;
};

/**
 * A setting for each declared option that is a number, a switch or a choice. `own` adds others, and
 * gives some of those a flag or a line of help.
 */
export function settingsOf<
  Rules extends Record<string, Rule>,
  const Own extends Record<string, Partial<Setting> | Section>,
  const Except extends string = never,
>(rules: Rules, own: Own, except: readonly Except[] = []): Omit<SettingsOf<Rules>, Except> & Own {
  const section: Record<string, object> = { ...own };
  for (const [name, { kind, range, choices, list, rules: inner }] of Object.entries(rules)) {
    if (except.includes(name as Except)) continue;
    if (inner) section[name] = settingsOf(inner, {});
    else if (kind) section[name] = { kind, range, choices, list, ...own[name] };
  }
  return section as Omit<SettingsOf<Rules>, Except> & Own;
}
