import type { ListenOptions } from '@sealane/runtime';
import { LISTEN_RULES } from '@sealane/runtime/declarations';
import type { Command, Option } from 'commander';
import { flagOf } from './arguments.ts';
import { UsageError } from './failure.ts';

export type Transport = NonNullable<ListenOptions['transport']>;
export type TransportFlags = Pick<ListenOptions, 'transport' | 'sctpPort'>;
export type Rfc6083Flags = Pick<ListenOptions, keyof ListenOptions & `rfc6083${string}`>;

const OPT_INS = {
  plaintext: 'take unprotected messages before the handshake',
  anonymous: 'take clients that have no certificate',
};

export function transportFlag(
  flag = '--transport',
  description = 'SCTP inside UDP, or on IP itself as with kernel SCTP',
): Option {
  return flagOf(LISTEN_RULES.transport, `${flag} <name>`, description);
}

export function sctpPortFlag(flag = '--sctp-port', whose = "the listener's"): Option {
  return flagOf(LISTEN_RULES.sctpPort, `${flag} <n>`, `${whose} SCTP port inside UDP`);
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
  const policy = "speak OpenSSL's older, weaker protocol";
  command
    .optionsGroup('RFC 6083:')
    .addOption(flagOf(LISTEN_RULES.rfc6083, '--rfc6083 <policy>', policy))
    .option('--rfc6083-label-bug', 'end the exporter label with a NUL, as old OpenSSL does');
  for (const name of optIns) command.option(`--rfc6083-allow-${name}`, OPT_INS[name]);
  return command;
}

export function rfc6083Options(flags: Rfc6083Flags): Rfc6083Flags {
  const { rfc6083, rfc6083LabelBug, rfc6083AllowPlaintext, rfc6083AllowAnonymous } = flags;
  const isOff = rfc6083 === undefined || rfc6083 === 'never';
  if (isOff && (rfc6083LabelBug || rfc6083AllowPlaintext || rfc6083AllowAnonymous)) {
    throw new UsageError('the --rfc6083-... flags need --rfc6083 allow or --rfc6083 only');
  }
  return { rfc6083, rfc6083LabelBug, rfc6083AllowPlaintext, rfc6083AllowAnonymous };
}
