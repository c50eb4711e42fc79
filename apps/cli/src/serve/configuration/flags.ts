import { type Command, Option } from 'commander';
import { collect } from '../../arguments.ts';
import { UsageError } from '../../failure.ts';
import { type Entry, longFlag, NAMES, type Name } from './names.ts';

/** What a command line says of the configuration. */
export interface Flags {
  readonly config: string | undefined;
  readonly entries: readonly Entry[];
}

/** Adds `--config` and a flag for each name. What it returns reads them once they are parsed. */
export function addSettingFlags(command: Command, names: readonly Name[] = NAMES): () => Flags {
  command.option('-c, --config <file>', 'YAML or JSON, or set SEALANE_CONFIG');
  const options = names.map((name) => ({ name, option: addFlag(command, name) }));
  return () => ({
    config: command.getOptionValue('config'),
    entries: options.flatMap(({ name, option }) => {
      const given: unknown = command.getOptionValue(option.attributeName());
      if (given === undefined) return [];
      refuseSecret(name, given);
      const value = typeof given === 'boolean' ? String(given) : given;
      return [{ name, value, source: longFlag(name), folder: '.' }];
    }),
  });
}

function addFlag(command: Command, name: Name): Option {
  const { kind, list, help, default: fallback } = name.setting;
  const isSwitch = kind === 'boolean' || kind === 'rights';
  const description = [help, list && '; may be repeated', fallback && ` (default: ${fallback})`];
  const flag = isSwitch ? name.flag : `${name.flag} <${placeholderOf(name)}>`;
  // A secret has its flag too: Commander would repeat an unknown one, value and all.
  const option = new Option(flag, description.join('')).hideHelp(!help || name.holds === 'secret');
  command.addOption(list ? option.argParser(collect) : option);
  if (isSwitch) command.addOption(new Option(name.flag.replace('--', '--no-')).hideHelp());
  return option;
}

function placeholderOf({ setting, holds }: Name): string {
  if (setting.kind === 'path' || holds === 'secretFile') return 'path';
  return setting.kind === 'integer' ? 'n' : 'value';
}

function refuseSecret(name: Name, given: unknown): void {
  const subject = `${name.key} (from ${longFlag(name)}): others can see a command line`;
  if (name.holds === 'secret') {
    throw new UsageError(`${subject}; set ${name.variable}, or give ${name.flag}-file`);
  }
  if (name.setting.kind === 'natsUrl' && String(given).includes('@')) {
    throw new UsageError(`${subject}; put a URL that has a login in ${name.variable}`);
  }
}
