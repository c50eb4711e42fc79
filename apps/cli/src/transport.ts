import type { ListenOptions } from '@sealane/runtime';
import { type Command, Option } from 'commander';
import { integerIn } from './arguments.ts';
import { UsageError } from './failure.ts';

export type Transport = 'udp' | 'raw';

export interface TransportFlags {
  transport?: Transport;
  sctpPort?: number;
}

export interface Rfc6083Flags {
  rfc6083?: 'never' | 'allow' | 'only';
  rfc6083LabelBug?: true;
  rfc6083AllowPlaintext?: true;
  rfc6083AllowAnonymous?: true;
}

const OPT_INS = {
  plaintext: 'take unprotected messages before the handshake',
  anonymous: 'take clients that have no certificate',
};

export function transportFlag(
  flag = '--transport',
  description = 'SCTP inside UDP, or on IP itself as with kernel SCTP',
): Option {
  return new Option(`${flag} <name>`, `${description} (default: udp)`).choices(['udp', 'raw']);
}

export function sctpPortFlag(flag = '--sctp-port', whose = "the listener's"): Option {
  const description = `${whose} SCTP port inside UDP (default: 5000)`;
  return new Option(`${flag} <n>`, description).argParser(integerIn(1, 65535));
}

/** `prefix` is that of the two flags. */
export function transportOptions(flags: TransportFlags, prefix = '--'): TransportFlags {
  const { transport, sctpPort } = flags;
  if (transport === 'raw' && sctpPort !== undefined) {
    const advice = 'on raw IP the port of the address is the SCTP port';
    throw new UsageError(`${prefix}sctp-port is for ${prefix}transport udp: ${advice}`);
  }
  return { transport, sctpPort };
}

/** Whose port number the person gives. */
export function portProtocol(transport: Transport | undefined): 'UDP' | 'SCTP' {
  return transport === 'raw' ? 'SCTP' : 'UDP';
}

export function addRfc6083Flags(
  command: Command,
  optIns: readonly (keyof typeof OPT_INS)[],
): Command {
  const policy = "speak OpenSSL's older, weaker protocol (default: never)";
  command
    .optionsGroup('RFC 6083:')
    .addOption(new Option('--rfc6083 <policy>', policy).choices(['never', 'allow', 'only']))
    .option('--rfc6083-label-bug', 'end the exporter label with a NUL, as old OpenSSL does');
  for (const name of optIns) command.option(`--rfc6083-allow-${name}`, OPT_INS[name]);
  return command;
}

export function rfc6083Options(flags: Rfc6083Flags): Pick<ListenOptions, keyof Rfc6083Flags> {
  const { rfc6083, rfc6083LabelBug, rfc6083AllowPlaintext, rfc6083AllowAnonymous } = flags;
  const isOff = rfc6083 === undefined || rfc6083 === 'never';
  if (isOff && (rfc6083LabelBug || rfc6083AllowPlaintext || rfc6083AllowAnonymous)) {
    throw new UsageError('the --rfc6083-... flags need --rfc6083 allow or --rfc6083 only');
  }
  return { rfc6083, rfc6083LabelBug, rfc6083AllowPlaintext, rfc6083AllowAnonymous };
}
