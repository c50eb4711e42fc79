import type { ListenOptions } from '@sealane/runtime';
import { LISTEN_RULES, MESSAGE_RULES } from '@sealane/runtime/declarations';
import { type Command, Option } from 'commander';
import { flagOf } from '../arguments.ts';
import { addCaptureFlag, type Capture, type CaptureFlags, openCapture } from '../capture.ts';
import { addSecurityFlags, loadSecurity, type SecurityFlags } from '../security.ts';
import {
  type Rfc6083Flags,
  rfc6083Options,
  sctpPortFlag,
  type TransportFlags,
  transportFlag,
  transportOptions,
} from '../transport.ts';
import { openKeyLog } from './key-log.ts';

export type AssociationOptions = Omit<ListenOptions, 'host' | 'port'>;

export interface AssociationFlags
  extends SecurityFlags,
    TransportFlags,
    Rfc6083Flags,
    CaptureFlags,
    Pick<ListenOptions, 'congestionControl' | 'maxPathMtu' | 'rekeyBytes' | 'rekeyInterval'> {
  verbose?: true;
  dtls?: '1.2' | '1.3';
  keylog?: string;
}

export interface PipeFlags extends AssociationFlags {
  stream?: number;
  ppid?: number;
}

/** The flags that `listen` and `connect` share. */
export function addPipeFlags(command: Command, sent: { what: string; fallback: string }): Command {
  const whose = `${sent.what} (default: ${sent.fallback})`;
  command
    .addOption(flagOf(MESSAGE_RULES.stream, '--stream <n>', `SCTP stream of ${whose}`))
    .addOption(flagOf(MESSAGE_RULES.ppid, '--ppid <n>', `PPID of ${whose}`));
  return addAssociationFlags(command);
}

/** Those that `tunnel` shares with them. */
export function addAssociationFlags(command: Command): Command {
  const { congestionControl, maxPathMtu, rekeyBytes, rekeyInterval } = LISTEN_RULES;
  command
    .addOption(transportFlag())
    .addOption(sctpPortFlag())
    .addOption(flagOf(congestionControl, '--congestion-control <name>', 'congestion control'))
    .addOption(flagOf(maxPathMtu, '--max-path-mtu <bytes>', 'largest IP packet to probe for'))
    .option('-v, --verbose', 'report on each peer even if standard error is no terminal');
  return addSecurityFlags(addCaptureFlag(command))
    .optionsGroup('DTLS:')
    .addOption(new Option('--dtls <version>', 'use only this version').choices(['1.2', '1.3']))
    .addOption(flagOf(rekeyBytes, '--rekey-bytes <size>', 'rekey after this much data'))
    .addOption(flagOf(rekeyInterval, '--rekey-interval <time>', 'rekey after this long'))
    .option('--keylog <file>', 'append secrets here; they decrypt the traffic');
}

/** Runs the work with the options that the flags stand for, and closes their files after it. */
export async function withAssociationOptions(
  flags: AssociationFlags,
  warn: (text: string) => void,
  work: (options: AssociationOptions) => Promise<void>,
): Promise<void> {
  const options = associationOptions(flags);
  const keyLog = flags.keylog === undefined ? undefined : openKeyLog(flags.keylog);
  let capture: Capture | undefined;
  try {
    if (flags.pcap !== undefined) capture = openCapture(flags.pcap, warn);
    await work({
      ...options,
      keyLog: keyLog?.write,
      onPacket: capture?.onPacket,
      onWarning: (error) => warn(error.message),
    });
  } finally {
    keyLog?.close();
    await capture?.close();
  }
}

function associationOptions(flags: AssociationFlags): AssociationOptions {
  return {
    ...transportOptions(flags),
    ...rfc6083Options(flags),
    ...loadSecurity(flags),
    channels: false,
    congestionControl: flags.congestionControl,
    maxPathMtu: flags.maxPathMtu,
    dtlsVersions: flags.dtls && [flags.dtls],
    rekeyBytes: flags.rekeyBytes,
    rekeyInterval: flags.rekeyInterval,
  };
}
