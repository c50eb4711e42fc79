import type { Command, Option } from 'commander';
import { createProgram } from '../../apps/cli/src/program.ts';
import { longFlag, NAMES, type Name } from '../../apps/cli/src/serve/configuration/names.ts';

/** Every command, with its arguments and flags, hidden ones too. */
export function reportCommandLine(): string {
  return `# The command line\n\n${describeCommand(createProgram('0'), []).join('\n')}`;
}

/** Every key, with its variable and its flag. */
export function reportConfiguration(): string {
  const head = ['| Key | Variable | Flag | Takes | Default |', '|---|---|---|---|---|'];
  return `# The configuration\n\n${[...head, ...NAMES.map(describeName)].join('\n')}\n`;
}

function describeCommand(command: Command, parents: string[]): string[] {
  const path = [...parents, command.name()];
  const operands = command.registeredArguments.map((each) => {
    const name = `${each.name()}${each.variadic ? '...' : ''}`;
    return each.required ? `<${name}>` : `[${name}]`;
  });
  const lines = [
    [...path, ...operands].join(' '),
    ...command.options.map((option) => `  ${describeOption(option)}`),
    ...openSslSpellings(command),
  ];
  return [
    `## ${path.join(' ')}\n\n\`\`\`\n${lines.join('\n')}\n\`\`\`\n`,
    ...command.commands.flatMap((child) => describeCommand(child, path)),
  ];
}

function describeOption({ flags, mandatory, argChoices, defaultValue, envVar }: Option): string {
  const facts = [
    mandatory && 'required',
    argChoices?.join(' | '),
    defaultValue !== undefined && `default ${JSON.stringify(defaultValue)}`,
    envVar && `or ${envVar}`,
  ].filter(Boolean);
  return facts.length > 0 ? `${flags}  (${facts.join('; ')})` : flags;
}

/** They are not Commander's options, and show only in the help. */
function openSslSpellings(command: Command): string[] {
  let help = '';
  command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
  return help.match(/^ {2}-\w{2,}( <\S+>)?/gm) ?? [];
}

function describeName(name: Name): string {
  const { kind, choices, range, list, default: fallback = '' } = name.setting;
  const value = [list && 'list of', choices?.join(', ') ?? kind, range?.join(' to ')];
  const takes = name.holds === 'secretFile' ? 'path' : value.filter(Boolean).join(' ');
  const flag = name.holds === 'secret' ? '' : `\`${longFlag(name)}\``;
  return `| \`${name.key}\` | \`${name.variable}\` | ${flag} | ${takes} | ${fallback} |`;
}
