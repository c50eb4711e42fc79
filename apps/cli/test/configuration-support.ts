import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { temporaryFolder } from '../../../e2e/support/folders.ts';
import { checkForServing } from '../src/serve/configuration/checks.ts';
import { addSettingFlags } from '../src/serve/configuration/flags.ts';
import { loadConfiguration } from '../src/serve/configuration/load.ts';

export const SECRET = 'Zq7-a-secret-that-no-error-may-show';

export interface Given {
  /** The contents of a.yaml. */
  file?: string | Uint8Array;
  /** Other files beside it. */
  beside?: Record<string, string | Uint8Array>;
  env?: Record<string, string>;
  flags?: string;
  demo?: boolean;
}

export function load({ file, beside, env = {}, flags, demo }: Given) {
  const folder = temporaryFolder();
  for (const [name, contents] of Object.entries({ ...beside, 'a.yaml': file ?? '# Nothing.' })) {
    writeFileSync(join(folder, name), contents);
  }
  const command = new Command().exitOverride();
  const readFlags = addSettingFlags(command);
  command.parse(flags?.split(' ') ?? [], { from: 'user' });
  const environment = { SEALANE_CONFIG: join(folder, 'a.yaml'), ...env };
  return { ...loadConfiguration({ flags: readFlags(), environment, demo }), folder };
}

export function loadForServing(given: Given) {
  const configuration = load(given);
  checkForServing(configuration);
  return configuration;
}

export function valueAt(values: object, key: string) {
  return key.split('.').reduce((section: any, word) => section[word], values);
}
