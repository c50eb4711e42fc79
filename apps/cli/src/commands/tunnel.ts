import { CONNECT_RULES } from '@sealane/runtime/declarations';
import { formatAddress } from '@sealane/runtime/support';
import { type Command, Option } from 'commander';
import {
  type Address,
  flagOf,
  integerIn,
  type ListeningAddress,
  parseAddress,
  parseListeningAddress,
} from '../arguments.ts';
import { explainBindFailure, UsageError } from '../failure.ts';
import {
  type AssociationFlags,
  addAssociationFlags,
  withAssociationOptions,
} from '../pipe/flags.ts';
import { describePeer } from '../pipe/transfer.ts';
import { aborted, watchForInterruption } from '../signals.ts';
import { note } from '../terminal.ts';
import {
  addRfc6083Flags,
  portProtocol,
  sctpPortFlag,
  type Transport,
  transportFlag,
  transportOptions,
} from '../transport.ts';
import { openTunnel, type TunnelEvent, type TunnelOptions } from '../tunnel/tunnel.ts';

interface TunnelFlags extends AssociationFlags {
  listen?: ListeningAddress;
  connect?: Address;
  plainListen?: ListeningAddress;
  plainConnect?: Address;
  plainTransport?: Transport;
  plainSctpPort?: number;
  servername?: string;
  streams?: number;
  maxPeers?: number;
  timeout?: number;
}

type Ends =
  | { listens: 'secure'; secure: ListeningAddress; plain: Address }
  | { listens: 'plain'; secure: Address; plain: Address };

export function addTunnelCommand(program: Command): void {
  const command = program
    .command('tunnel')
    .summary('put DTLS over SCTP in front of a program that speaks plain SCTP')
    .description(
      'Join each association of DTLS over SCTP to one of plain SCTP. Give --listen and ' +
        '--plain-connect in front of a server, or --plain-listen and --connect behind a client.',
    )
    .option('--listen <[host:]port>', 'accept secure peers here', parseListeningAddress)
    .option('--plain-connect <host:port>', 'the plain server to join them to', parseAddress)
    .option(
      '--plain-listen <[host:]port>',
      'accept plain clients here (default host: 127.0.0.1)',
      parseListeningAddress,
    )
    .option('--connect <host:port>', 'the secure server to join them to', parseAddress)
    .addOption(
      new Option(
        '--servername <name>',
        'the name in its certificate (default: the host)',
      ).conflicts('listen'),
    )
    .addOption(transportFlag('--plain-transport', 'as --transport, for the plain side'))
    .addOption(sctpPortFlag('--plain-sctp-port', "the plain listener's"))
    .addOption(flagOf(CONNECT_RULES.streams, '--streams <n>', 'streams to offer each side'))
    .option('--max-peers <n>', 'clients at a time (default: 1024)', integerIn(1, 1_000_000))
    .addOption(
      flagOf(CONNECT_RULES.connectTimeout, '--timeout <time>', 'give up on the server after this'),
    );
  // Unprotected messages are never let in: the plain side could not tell them from the others.
  addRfc6083Flags(addAssociationFlags(command), ['anonymous']).action(run);
}

async function run(flags: TunnelFlags): Promise<void> {
  const ends = endsOf(flags);
  const { servername, streams, maxPeers, timeout: connectTimeout } = flags;
  const interruption = watchForInterruption();
  const plain = {
    ...ends.plain,
    ...transportOptions(
      { transport: flags.plainTransport, sctpPort: flags.plainSctpPort },
      '--plain-',
    ),
    streams,
    connectTimeout,
    congestionControl: flags.congestionControl,
  };
  const verbose = flags.verbose ?? process.stderr.isTTY;
  const common = { plain, maxPeers, onEvent: (event: TunnelEvent) => report(event, verbose) };

  await withAssociationOptions(flags, note, async (options) => {
    const secure = { ...options, streams };
    const tunnelOptions: TunnelOptions =
      ends.listens === 'secure'
        ? { ...common, listens: 'secure', secure: { ...secure, ...ends.secure } }
        : {
            ...common,
            listens: 'plain',
            secure: { ...secure, ...ends.secure, servername, connectTimeout },
          };
    const { host, port, transport } = tunnelOptions[ends.listens];
    const protocol = portProtocol(transport);
    const flag = ends.listens === 'secure' ? '--listen' : '--plain-listen';
    const tunnel = await openTunnel(tunnelOptions).catch((error) => {
      throw explainBindFailure(error, { protocol, port, host: String(host), flag, hostFlag: flag });
    });
    note(`listening for ${ends.listens} peers on ${protocol} port ${tunnel.port}`);
    await aborted(interruption);
    await tunnel.close();
  });
}

function endsOf(flags: TunnelFlags): Ends {
  const { listen, connect, plainListen, plainConnect } = flags;
  if (listen && plainConnect && !connect && !plainListen) {
    return { listens: 'secure', secure: listen, plain: plainConnect };
  }
  if (plainListen && connect && !listen && !plainConnect) {
    if (flags.rfc6083AllowAnonymous)
      throw new UsageError('--rfc6083-allow-anonymous needs --listen');
    // Whoever reaches this port speaks with our certificate.
    const { host = '127.0.0.1', port } = plainListen;
    return { listens: 'plain', secure: connect, plain: { host, port } };
  }
  throw new UsageError('give --listen and --plain-connect, or --plain-listen and --connect');
}

function report(event: TunnelEvent, verbose: boolean): void {
  const client = event.client ? formatAddress(event.client.host, event.client.port) : 'a client';
  if (event.type !== 'opened' && event.error) {
    note(`${client}: ${event.error.message} (${event.error.code})`);
  } else if (verbose) {
    const news =
      event.type === 'opened' ? `joined, with ${describePeer(event.securePeer)}` : 'closed';
    note(`${client}: ${news}`);
  }
}
