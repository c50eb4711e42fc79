import { fstatSync } from 'node:fs';
import { connect } from '@sealane/runtime';
import type { Command } from 'commander';
import { type Address, collect, parseAddress, parseDuration } from '../arguments.ts';
import { converse } from '../conversation.ts';
import { Display } from '../pipe/display.ts';
import { addPipeFlags, associationOptions, type PipeFlags } from '../pipe/flags.ts';
import { noteEvent, Transfer } from '../pipe/transfer.ts';
import { watchForInterruption } from '../signals.ts';

interface ConnectFlags extends PipeFlags {
  servername?: string;
  host?: string[];
  local?: string[];
  oneMessage?: true;
  timeout?: number;
}

export function addConnectCommand(program: Command): void {
  const command = program
    .command('connect')
    .summary('send standard input to a listener, over DTLS over SCTP')
    .description(
      'Send standard input to a listener, and write what it sends to standard output. ' +
        'Exits with 0 only if all was delivered and all that arrived was written.',
    )
    .argument('<host:port>', "the listener's address and UDP port", parseAddress)
    .option(
      '--host <address>',
      'another address of the listener, for multihoming; may be repeated',
      collect,
    )
    .option('--local <address>', 'an address of ours, for multihoming; may be repeated', collect)
    .option('--servername <name>', "the name in the listener's certificate (default: the host)")
    .option('--one-message', 'send all of the input as a single message')
    .option('--timeout <time>', 'give up connecting after this long (default: 10s)', parseDuration);
  addPipeFlags(command, { what: 'what is sent', fallback: '0' }).action(run);
}

async function run(address: Address, flags: ConnectFlags): Promise<void> {
  const { servername, stream, ppid, verbose } = flags;
  // Node reads a folder as empty input, which would pass for a transfer that worked.
  if (fstatSync(0).isDirectory()) throw new Error('standard input is a folder: give a file');
  const interruption = watchForInterruption();
  const display = new Display();
  const peer = await connect({
    ...associationOptions(flags),
    host: flags.host ? [address.host, ...flags.host] : address.host,
    port: address.port,
    localAddresses: flags.local,
    servername,
    connectTimeout: flags.timeout,
    signal: interruption,
    onWarning: (error) => display.note(error.message),
    onEvent: (event, peer) => noteEvent(display, event, peer),
  });

  // A progress line would overwrite what the person is typing.
  const transfer = new Transfer(peer, display, { verbose, progress: !process.stdin.isTTY });
  await converse(peer, {
    async send() {
      const input = transfer.countSent(process.stdin);
      for await (const message of flags.oneMessage ? [input] : input) {
        await peer.send(message, { stream, ppid });
      }
    },
    receive: () => transfer.receive((message) => transfer.write(message)),
    stops: [interruption, display.output.failed],
  }).finally(() => transfer.finish());
}
