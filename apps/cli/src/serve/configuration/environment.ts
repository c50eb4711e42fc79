import { UsageError } from '../../failure.ts';
import { type Entry, longFlag, NAMES } from './names.ts';
import { nearest, suggestion } from './suggest.ts';

export type Environment = Readonly<Record<string, string | undefined>>;

export const CONFIG_VARIABLE = 'SEALANE_CONFIG';
const PREFIX = 'SEALANE_';
const VARIABLES = [CONFIG_VARIABLE, ...NAMES.map(({ variable }) => variable)];

export function entriesOfEnvironment(environment: Environment): Entry[] {
  return Object.entries(environment).flatMap(([variable, text = '']): Entry[] => {
    if (!variable.startsWith(PREFIX) || variable === CONFIG_VARIABLE) return [];
    if (isServiceLink(variable, text)) return [];
    const name = NAMES.find((known) => known.variable === variable);
    if (!name) {
      refuseIfMeantForUs(variable);
      return [];
    }
    // An empty secret is a step that failed, and must not turn a check off.
    if (text === '' && name.holds === 'value') return [];
    const value = name.setting.list ? text.split(',').map((item) => item.trim()) : text;
    return [{ name, value, source: variable, folder: '.' }];
  });
}

/** What Kubernetes sets for a service whose name starts with "sealane". */
function isServiceLink(variable: string, text: string): boolean {
  return /_SERVICE_(HOST|PORT)|_PORT_\d+_/.test(variable) || /^(tcp|udp|sctp):\/\//.test(text);
}

/** Others may share the prefix, as with a script's SEALANE_TOKEN. */
function refuseIfMeantForUs(variable: string): void {
  const asFlag = `--${variable.slice(PREFIX.length).toLowerCase().replaceAll('_', '-')}`;
  const meant =
    NAMES.find((name) => longFlag(name) === asFlag)?.variable ??
    nearest(variable, VARIABLES) ??
    nearest(`${variable}_FILE`, VARIABLES);
  const section = `${PREFIX}${variable.split('_')[1]}_`;
  if (meant === undefined && !VARIABLES.some((known) => known.startsWith(section))) return;
  throw new UsageError(`${variable} (from the environment): no such key; ${suggestion(meant)}`);
}
