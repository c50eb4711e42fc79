import { appendFileSync, fchmodSync, fstatSync, openSync } from 'node:fs';
import type { ListenOptions } from '@sealane/runtime';
import { type Command, Option } from 'commander';
import { integerIn, parseDuration, parseSize } from '../arguments.ts';
import { reasonOf } from '../failure.ts';
import { addSecurityFlags, loadSecurity, type SecurityFlags } from '../security.ts';

export interface PipeFlags extends SecurityFlags {
  stream?: number;
  ppid?: number;
  verbose?: true;
  congestion?: 'cubic' | 'reno';
  maxMtu?: number;
  dtls?: '1.2' | '1.3';
  rekeyBytes?: number;
  rekeyInterval?: number;
  keylog?: string;
}

/** The flags that `listen` and `connect` share. */
export function addPipeFlags(command: Command, sent: { what: string; fallback: string }): Command {
  const { what, fallback } = sent;
  command
    .option('--stream <n>', `SCTP stream of ${what} (default: ${fallback})`, integerIn(0, 65534))
    .option('--ppid <n>', `PPID of ${what} (default: ${fallback})`, integerIn(0, 2 ** 32 - 1))
    .addOption(
      new Option('--congestion <name>', 'congestion control (default: cubic)').choices([
        'cubic',
        'reno',
      ]),
    )
    .option(
      '--max-mtu <bytes>',
      'largest IP packet to probe for (default: 9000)',
      integerIn(1280, 9216),
    )
    .option('-v, --verbose', 'report on each peer even if standard error is no terminal');
  return addSecurityFlags(command)
    .optionsGroup('DTLS:')
    .addOption(new Option('--dtls <version>', 'use only this version').choices(['1.2', '1.3']))
    .option('--rekey-bytes <size>', 'rekey after this much data (default: 100GB)', parseSize)
    .option('--rekey-interval <time>', 'rekey after this long (default: 1h)', parseDuration)
    .option('--keylog <file>', 'append secrets here; they decrypt the traffic');
}

export function associationOptions(flags: PipeFlags): Omit<ListenOptions, 'host' | 'port'> {
  return {
    ...loadSecurity(flags),
    channels: false,
    congestionControl: flags.congestion,
    maxPathMtu: flags.maxMtu,
    dtlsVersions: flags.dtls && [flags.dtls],
    rekeyBytes: flags.rekeyBytes,
    rekeyInterval: flags.rekeyInterval,
    keyLog: flags.keylog === undefined ? undefined : openKeyLog(flags.keylog),
  };
}

function openKeyLog(path: string): (line: string) => void {
  try {
    const descriptor = openSync(path, 'a', 0o600);
    if (fstatSync(descriptor).isFile()) fchmodSync(descriptor, 0o600);
    return (line) => appendFileSync(descriptor, `${line.trimEnd()}\n`);
  } catch (error) {
    throw new Error(`cannot write --keylog ${path}: ${reasonOf(error)}`);
  }
}
