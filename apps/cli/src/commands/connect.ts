import { fstatSync } from 'node:fs';
import { connect } from '@sealane/runtime';
import { CONNECT_RULES } from '@sealane/runtime/declarations';
import type { Command } from 'commander';
import { type Address, collect, flagOf, parseAddress } from '../arguments.ts';
import { converse } from '../conversation.ts';
import { Display } from '../pipe/display.ts';
import {
  type AssociationOptions,
  addPipeFlags,
  type PipeFlags,
  withAssociationOptions,
} from '../pipe/flags.ts';
import { cutToFit, wholeInput } from '../pipe/input.ts';
import { addOpenSslHelp } from '../pipe/openssl-flags.ts';
import { noteEvent, Transfer } from '../pipe/transfer.ts';
import { watchForInterruption } from '../signals.ts';
import { addRfc6083Flags } from '../transport.ts';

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
    .argument('<host:port>', "the listener's address and port", parseAddress)
    .option(
      '--host <address>',
      'another address of the listener, for multihoming; may be repeated',
      collect,
    )
    .option('--local <address>', 'an address of ours, for multihoming; may be repeated', collect)
    .option('--servername <name>', "the name in the listener's certificate (default: the host)")
    .option('--one-message', 'send all of the input as a single message')
    .addOption(
      flagOf(
        CONNECT_RULES.connectTimeout,
        '--timeout <time>',
        'give up connecting after this long',
      ),
    );
  addPipeFlags(command, { what: 'what is sent', fallback: '0' });
  addRfc6083Flags(command, ['plaintext']);
  addOpenSslHelp(command).action((address: Address, flags: ConnectFlags) => {
    // Node reads a folder as empty input, which would pass for a transfer that worked.
    if (fstatSync(0).isDirectory()) throw new Error('standard input is a folder: give a file');
    const display = new Display();
    return withAssociationOptions(
      flags,
      (text) => display.note(text),
      (options) => run(address, flags, options, display),
    );
  });
}

async function run(
  address: Address,
  flags: ConnectFlags,
  options: AssociationOptions,
  display: Display,
): Promise<void> {
  const { servername, stream, ppid, verbose } = flags;
  const interruption = watchForInterruption();
  const peer = await connect({
    ...options,
    host: flags.host ? [address.host, ...flags.host] : address.host,
    port: address.port,
    localAddresses: flags.local,
    servername,
    connectTimeout: flags.timeout,
    signal: interruption,
    onEvent: (event, peer) => noteEvent(display, event, peer),
  });

  // A progress line would overwrite what the person is typing.
  const transfer = new Transfer(peer, display, { verbose, progress: !process.stdin.isTTY });
  await converse(peer, {
    async send() {
      const input = transfer.countSent(process.stdin);
      const limit = peer.maxMessageSize;
      const messages = flags.oneMessage ? [await wholeInput(input, limit)] : cutToFit(input, limit);
      for await (const message of messages) {
        await peer.send(message, { stream, ppid });
      }
    },
    receive: () => transfer.receive((message) => transfer.write(message)),
    stops: [interruption, display.output.failed],
  }).finally(() => transfer.finish());
}
