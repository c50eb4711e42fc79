import { setMaxListeners } from 'node:events';
import { type Listener, listen, type MessageStream, type Peer } from '@sealane/runtime';
import { messageOf } from '@sealane/runtime/support';
import type { Command } from 'commander';
import { collect, parsePort } from '../arguments.ts';
import { explainBindFailure } from '../failure.ts';
import { Display } from '../pipe/display.ts';
import {
  type AssociationOptions,
  addPipeFlags,
  type PipeFlags,
  withAssociationOptions,
} from '../pipe/flags.ts';
import { addOpenSslHelp } from '../pipe/openssl-flags.ts';
import { nameOf, noteEvent, Transfer } from '../pipe/transfer.ts';
import { aborted, watchForInterruption } from '../signals.ts';
import { addRfc6083Flags, portProtocol } from '../transport.ts';

interface ListenFlags extends PipeFlags {
  port: number;
  host?: string[];
  once?: true;
  echo?: true;
}

type Serve = (peer: Peer) => Promise<void>;

export function addListenCommand(program: Command): void {
  const command = program
    .command('listen')
    .summary('write what peers send to standard output, over DTLS over SCTP')
    .description('Accept peers over DTLS over SCTP, and write what they send to standard output.')
    .requiredOption(
      '-p, --port <n>',
      'UDP port, or on raw IP the SCTP port; 0 picks one',
      parsePort,
    )
    .option(
      '--host <address>',
      'listen only here; repeat it for multihoming (default: every address)',
      collect,
    )
    .option('--once', 'serve one peer, then exit with its result')
    .option('--echo', 'also send each message back');
  addPipeFlags(command, { what: 'echoes', fallback: "the message's own" });
  addRfc6083Flags(command, ['plaintext', 'anonymous']);
  addOpenSslHelp(command).action((flags: ListenFlags) => {
    const display = new Display();
    return withAssociationOptions(
      flags,
      (text) => display.note(text),
      (options) => run(flags, options, display),
    );
  });
}

async function run(
  flags: ListenFlags,
  options: AssociationOptions,
  display: Display,
): Promise<void> {
  const { host, port } = flags;
  const interruption = watchForInterruption();
  const protocol = portProtocol(flags.transport);
  const listener = await listen({
    ...options,
    host: host?.length === 1 ? host[0] : host,
    port,
    // A shutdown then waits until we have written and echoed all that came before it, so the
    // other side's clean close means more than that SCTP acknowledged its data.
    allowHalfOpen: true,
    onEvent: (event, peer) => noteEvent(display, event, peer),
  }).catch((error) => {
    throw explainBindFailure(error, {
      protocol,
      port,
      host: host?.join(' or '),
      flag: '--port',
    });
  });
  display.note(`listening on ${protocol} port ${listener.port}`);

  const { failed } = display.output;
  void Promise.race([aborted(interruption), aborted(failed)]).then(() => listener.close());
  const serve = createServer(display, flags);
  try {
    if (flags.once) await serveOne(listener, serve);
    else await serveAll(listener, serve, display);
  } finally {
    await listener.close();
  }
  failed.throwIfAborted();
  if (flags.once) interruption.throwIfAborted();
}

async function serveOne(listener: Listener, serve: Serve): Promise<void> {
  let served: Promise<void> | undefined;
  for await (const peer of listener) {
    if (served) {
      peer.abort('this listener serves one peer only');
    } else {
      served = serve(peer);
      const stop = (): Promise<void> => listener.close();
      served.then(stop, stop);
    }
  }
  await served;
}

async function serveAll(listener: Listener, serve: Serve, display: Display): Promise<void> {
  for await (const peer of listener) {
    serve(peer).catch((error) => {
      if (!display.output.failed.aborted) display.note(`${nameOf(peer)}: ${messageOf(error)}`);
    });
  }
}

function createServer(display: Display, flags: ListenFlags): Serve {
  let lastInLine: Promise<unknown> = Promise.resolve();

  /** The messages of several peers take turns, so that each comes out in one piece. */
  function write(message: MessageStream, transfer: Transfer): Promise<void> {
    const written = lastInLine.then(() => transfer.write(message));
    lastInLine = written.catch(() => {});
    return written;
  }

  /** Echoes take no turns: a peer that stops reading its own must not hold up the others. */
  function echo(message: MessageStream, transfer: Transfer, peer: Peer): Promise<void> {
    return peer.send(transfer.countSent(transfer.tee(message)), {
      stream: flags.stream ?? message.stream,
      ppid: flags.ppid ?? message.ppid,
      ordered: message.ordered,
    });
  }

  const handle = flags.echo ? echo : write;
  const { failed } = display.output;
  setMaxListeners(0, failed);
  return async (peer) => {
    const transfer = new Transfer(peer, display, { verbose: flags.verbose, progress: true });
    const abort = (): void => peer.abort('the listener could not take all that was sent');
    // At once, before the listener's close can pass for a clean end.
    failed.addEventListener('abort', abort);
    try {
      await transfer.receive((message) => handle(message, transfer, peer));
      const { delivered, error } = await peer.close();
      if (!delivered) throw error ?? new Error('the peer did not acknowledge all that was sent');
    } catch (error) {
      abort();
      throw failed.reason ?? error;
    } finally {
      failed.removeEventListener('abort', abort);
      transfer.finish();
    }
  };
}
