import { clearLine, createInterface, cursorTo } from 'node:readline';
import { connect, type Peer } from '@sealane/runtime';
import { CONNECT_RULES } from '@sealane/runtime/declarations';
import { type Command, Option } from 'commander';
import { type Address, flagOf, parseAddress } from '../arguments.ts';
import { converse } from '../conversation.ts';
import { Output } from '../output.ts';
import {
  addSecurityFlags,
  hasSecurityFlags,
  loadSecurity,
  type SecurityFlags,
} from '../security.ts';
import { DEFAULT_SCTP_PORT } from '../serve/configuration/settings.ts';
import { watchForInterruption } from '../signals.ts';
import { DEFAULT_STATE_DIR, readState } from '../state.ts';
import { note, printable } from '../terminal.ts';

/** Where a gateway says why it refused something. */
const REFUSALS_LABEL = 'sealane/refusals';

interface ChatFlags extends SecurityFlags {
  gateway: Address;
  stateDir: string;
  name?: string;
  servername?: string;
  timeout?: number;
}

export function addChatCommand(program: Command): void {
  const gateway = `127.0.0.1:${DEFAULT_SCTP_PORT}`;
  const command = program
    .command('chat')
    .summary("join a gateway's room from the terminal")
    .description(
      'Join a room over DTLS over SCTP. Each line of input is a message, and each message of ' +
        'the room is a line of output. Leaves at the end of the input.',
    )
    .argument('<room>', 'the name of the room')
    .addOption(
      new Option('--gateway <host:port>', "the gateway's address and SCTP port")
        .argParser(parseAddress)
        .default(parseAddress(gateway), gateway),
    )
    .option('--state-dir <dir>', 'take the certificates from here', DEFAULT_STATE_DIR)
    .option('--name <name>', 'send each line as "name: line"')
    .option('--servername <name>', "the name in the gateway's certificate (default: the host)")
    .addOption(
      flagOf(
        CONNECT_RULES.connectTimeout,
        '--timeout <time>',
        'give up connecting after this long',
      ),
    );
  addSecurityFlags(command).action(run);
}

async function run(room: string, flags: ChatFlags): Promise<void> {
  const interruption = watchForInterruption();
  const peer = await connect({
    ...(hasSecurityFlags(flags) ? loadSecurity(flags) : readState(flags.stateDir, 'client')),
    ...flags.gateway,
    servername: flags.servername,
    connectTimeout: flags.timeout,
    signal: interruption,
  });
  const channel = peer.openChannel(room);
  const refusal = readRefusal(peer);

  const output = new Output();
  const interactive = process.stdin.isTTY && process.stdout.isTTY;
  // At a prompt, Ctrl-C is a key and not a signal, and ends the input as Ctrl-D does.
  const lines = createInterface({
    input: process.stdin,
    output: interactive ? process.stdout : undefined,
    crlfDelay: Number.POSITIVE_INFINITY,
  });
  let prompting = interactive;
  lines.once('close', () => {
    erasePrompt();
    prompting = false;
  });

  function showPrompt(): void {
    if (prompting) lines.prompt(true);
  }

  function erasePrompt(): void {
    if (!prompting) return;
    cursorTo(process.stdout, 0);
    clearLine(process.stdout, 0);
  }

  await converse(peer, {
    async send() {
      for await (const line of lines) {
        await channel.send(flags.name ? `${flags.name}: ${line}` : line);
        showPrompt();
      }
      // The gateway gives no reasons to a peer that is already leaving.
      await peer.flush();
    },
    async receive() {
      // In DTLS 1.3 a client is connected before the server has judged it: only this shows we are in.
      if (await channel.opened) note(`joined ${room} over DTLS ${peer.security?.version}`);
      showPrompt();
      for await (const message of channel) {
        erasePrompt();
        await output.write(`${describe(message)}\n`);
        showPrompt();
      }
      await output.flush();
    },
    stops: [interruption, output.failed],
  }).finally(async () => {
    lines.close();
    const reason = await refusal;
    if (reason && !interruption.aborted) throw new Error(`the gateway closed ${room}: ${reason}`);
  });
}

/** Why the gateway closed the channel, or nothing once the peer has closed without a reason. */
async function readRefusal(peer: Peer): Promise<string | undefined> {
  try {
    for await (const channel of peer.channels()) {
      if (channel.label !== REFUSALS_LABEL) continue;
      for await (const text of channel) {
        const { code, message } = JSON.parse(String(text));
        // That one only slows a reliable channel.
        if (code !== 'ERR_RATE_LIMITED') return `${message} (${code})`;
      }
    }
  } catch {
    // The conversation reports a peer that failed.
  }
  return undefined;
}

function describe(message: string | Uint8Array): string {
  return typeof message === 'string' ? printable(message) : `[${message.length} bytes]`;
}
