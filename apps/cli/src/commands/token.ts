import { type Command, InvalidArgumentError } from 'commander';
import { collect, parseDuration } from '../arguments.ts';
import { Output } from '../output.ts';
import { passphraseFlag } from '../security.ts';
import { addSettingFlags } from '../serve/configuration/flags.ts';
import { NAMES } from '../serve/configuration/names.ts';
import type { TokenFlags } from '../serve/token.ts';

const MAX_NAME_LENGTH = 256;
const SHARED_WITH_SERVE = ['auth.jwt.secret', 'auth.jwt.issuer', 'auth.jwt.audience'];

const EXAMPLE = `
Example:
  sealane token --sub ada --publish 'team/*' --subscribe '*'`;

export function addTokenCommand(program: Command): void {
  const command = program
    .command('token')
    .summary('print a token for a browser or an HTTP caller')
    .description(
      'Print one JWT. The secret, the issuer and the audience come from the configuration of ' +
        '"sealane serve". In a pattern, :name takes one segment and a final * takes the rest.',
    )
    .requiredOption('--sub <name>', 'who the bearer is', parseName)
    .option('--publish <pattern>', 'rooms to send to; may be repeated', collect)
    .option('--subscribe <pattern>', 'rooms to receive from; may be repeated', collect)
    .option('--expires-in <time>', 'such as 90s, 15m or 7d (default: 1h)', parseDuration)
    .option('--private-key <file>', 'sign with this key, and not with the secret')
    .addOption(passphraseFlag())
    .option('--key-id <kid>', 'the name of that key in a JWKS')
    .addHelpText('after', EXAMPLE);
  const only = NAMES.filter(({ target }) => SHARED_WITH_SERVE.includes(target));
  const readFlags = addSettingFlags(command, only);

  command.action(async (flags: TokenFlags) => {
    const { loadConfiguration } = await import('../serve/configuration/load.ts');
    const { makeToken } = await import('../serve/token.ts');
    const { values } = loadConfiguration({ flags: readFlags(), environment: process.env, only });
    const output = new Output();
    await output.write(`${await makeToken(flags, values.auth.jwt)}\n`);
    await output.flush();
  });
}

function parseName(name: string): string {
  if (name.length > 0 && name.length <= MAX_NAME_LENGTH) return name;
  throw new InvalidArgumentError(`Give 1 to ${MAX_NAME_LENGTH} characters.`);
}
