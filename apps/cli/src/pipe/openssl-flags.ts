// The spellings of OpenSSL's s_server and s_client. Commander cannot parse a word after one dash,
// so they are put into ours first.
import { type Command, InvalidArgumentError } from 'commander';
import { integerIn, parseAddress, parseListeningAddress } from '../arguments.ts';
import { UsageError } from '../failure.ts';

interface Spelling {
  readonly only?: 'listen' | 'connect';
  /** What it takes, if anything. */
  readonly value?: string;
  readonly help: string;
  /** Goes before all other flags, which can therefore override it. */
  readonly defaults?: readonly string[];
  translate?(value: string): string[];
}

function alias(flag: string, value?: string): Spelling {
  return { value, help: flag, translate: (given) => (value ? [flag, given] : [flag]) };
}

function standsFor(...defaults: string[]): Spelling {
  return { help: defaults.join(' '), defaults };
}

const SPELLINGS = new Map<string, Spelling>([
  ['-accept', { only: 'listen', value: '[host:]port', help: '--host, --port', translate: accept }],
  ['-connect', { only: 'connect', value: 'host:port', help: 'the listener', translate: connect }],
  ['-cert', alias('--cert', 'file')],
  ['-key', alias('--key', 'file')],
  ['-CAfile', alias('--ca', 'file')],
  [
    '-Verify',
    { only: 'listen', value: 'depth', help: 'require a certificate, as always', translate: verify },
  ],
  ['-dtls1_2', standsFor('--dtls', '1.2')],
  ['-sctp', standsFor('--transport', 'raw', '--rfc6083', 'allow')],
  ['-sctp_label_bug', alias('--rfc6083-label-bug')],
  ['-keylogfile', alias('--keylog', 'file')],
]);

export function addOpenSslHelp(command: Command): Command {
  const lines = [...spellingsOf(command)].map(
    ([name, { value, help }]) => `  ${(value ? `${name} <${value}>` : name).padEnd(27)}${help}`,
  );
  return command.addHelpText('after', `\nOpenSSL's spellings:\n${lines.join('\n')}`);
}

/** `words` begin with the name of a command. Those of other commands pass unchanged. */
export function translateOpenSslFlags(program: Command, words: readonly string[]): string[] {
  const [name, ...rest] = words;
  const command = program.commands.find((each) => each.name() === name);
  if (!command || !['listen', 'connect'].includes(name)) return [...words];

  const spellings = spellingsOf(command);
  const defaults: string[] = [];
  const translated: string[] = [];
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    const spelling = spellings.get(word);
    if (spelling) {
      defaults.push(...(spelling.defaults ?? []));
      translated.push(...translate(word, spelling, spelling.value ? rest.shift() : ''));
    } else if (/^-[a-z]\w*[a-z_]\w*$/i.test(word) && !/^-vp\d*$/.test(word)) {
      const known = [...spellings.keys()].join(' ');
      throw new UsageError(`unknown option '${word}': of OpenSSL's, ${name} takes ${known}`);
    } else {
      const takesValue = command.options.some(({ long, required }) => required && long === word);
      translated.push(word, ...rest.splice(0, takesValue ? 1 : 0));
    }
  }
  if (words.includes('-Verify') && translated.includes('--rfc6083-allow-anonymous')) {
    throw new UsageError('-Verify requires a certificate: leave out --rfc6083-allow-anonymous');
  }
  return [name, ...defaults, ...translated];
}

function spellingsOf(command: Command): Map<string, Spelling> {
  return new Map([...SPELLINGS].filter(([, { only }]) => !only || only === command.name()));
}

function translate(name: string, spelling: Spelling, value: string | undefined): string[] {
  if (value === undefined) throw new UsageError(`${name} needs <${spelling.value}>`);
  try {
    return spelling.translate?.(value) ?? [];
  } catch (error) {
    if (!(error instanceof InvalidArgumentError)) throw error;
    throw new UsageError(`${name} '${value}' is invalid. ${error.message}`);
  }
}

function accept(text: string): string[] {
  const { host, port } = parseListeningAddress(text);
  return ['--port', String(port), ...(host === undefined ? [] : ['--host', host])];
}

function connect(text: string): string[] {
  parseAddress(text);
  return [text];
}

/** In s_server the depth only says how far up a chain faults are overlooked. Here none is. */
function verify(depth: string): string[] {
  integerIn(0, 2 ** 31 - 1)(depth);
  return [];
}
