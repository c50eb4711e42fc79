import type { ListenOptions } from '@sealane/runtime';
import { type Command, Option } from 'commander';
import { integerIn, parseDuration, parseSize } from '../arguments.ts';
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
    CaptureFlags {
  verbose?: true;
  congestionControl?: 'cubic' | 'reno';
  maxPathMtu?: number;
  dtls?: '1.2' | '1.3';
  rekeyBytes?: number;
  rekeyInterval?: number;
  keylog?: string;
}

export interface PipeFlags extends AssociationFlags {
  stream?: number;
  ppid?: number;
}

/** The flags that `listen` and `connect` share. */
export function addPipeFlags(command: Command, sent: { what: string; fallback: string }): Command {
  const { what, fallback } = sent;
  command
    .option('--stream <n>', `SCTP stream of ${what} (default: ${fallback})`, integerIn(0, 65534))
    .option('--ppid <n>', `PPID of ${what} (default: ${fallback})`, integerIn(0, 2 ** 32 - 1));
  return addAssociationFlags(command);
}

/** Those that `tunnel` shares with them. */
export function addAssociationFlags(command: Command): Command {
  command
    .addOption(transportFlag())
    .addOption(sctpPortFlag())
    .addOption(
      new Option('--congestion-control <name>', 'congestion control (default: cubic)').choices([
        'cubic',
        'reno',
      ]),
    )
    .option(
      '--max-path-mtu <bytes>',
      'largest IP packet to probe for (default: 9000)',
      integerIn(1280, 9216),
    )
    .option('-v, --verbose', 'report on each peer even if standard error is no terminal');
  return addSecurityFlags(addCaptureFlag(command))
    .optionsGroup('DTLS:')
    .addOption(new Option('--dtls <version>', 'use only this version').choices(['1.2', '1.3']))
    .option('--rekey-bytes <size>', 'rekey after this much data (default: 100GB)', parseSize)
    .option('--rekey-interval <time>', 'rekey after this long (default: 1h)', parseDuration)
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
