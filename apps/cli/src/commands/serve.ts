import { type Command, Option } from 'commander';
import { collect, integerIn, parsePort } from '../arguments.ts';
import { addSecurityFlags, type SecurityFlags } from '../security.ts';
import { watchForInterruption } from '../signals.ts';
import { DEFAULT_STATE_DIR } from '../state.ts';

/** The port that RFC 6951 registers for SCTP inside UDP. */
export const DEFAULT_SCTP_PORT = 9899;

export interface ServeFlags extends SecurityFlags {
  demo?: true;
  port: number;
  webrtcPort: number;
  sctpPort: number;
  stateDir: string;
  host?: string;
  announce?: string[];
  origin?: string[];
  maxPeers?: number;
}

/** The demo lets in anyone who can reach it, and prints a command that uses its own certificates. */
const NOT_IN_DEMO = ['host', 'origin', 'cert', 'key', 'ca', 'crl', 'pin'];

export function addServeCommand(program: Command): void {
  const command = program
    .command('serve')
    .summary('run a gateway, whose rooms join browsers and DTLS over SCTP peers')
    .description('Run a gateway. A port of 0 picks a free one.')
    .addOption(new Option('--demo', 'serve a chat page, on loopback only').conflicts(NOT_IN_DEMO))
    .option('-p, --port <n>', 'TCP port for HTTP', parsePort, 8080)
    .option('--webrtc-port <n>', 'UDP port for browsers', parsePort, 0)
    .option('--sctp-port <n>', 'UDP port for DTLS over SCTP', parsePort, DEFAULT_SCTP_PORT)
    .option('--state-dir <dir>', 'keep development certificates here', DEFAULT_STATE_DIR)
    .option('--host <address>', 'listen here (default: HTTP on 127.0.0.1, UDP on every address)')
    .option('--announce <address>', 'an IP address for browsers to use; may be repeated', collect)
    .option('--origin <url>', 'an origin whose pages may connect; may be repeated', collect)
    .option(
      '--max-peers <n>',
      'on both UDP ports together (default: 16384)',
      integerIn(1, 1_000_000),
    );

  addSecurityFlags(command).action(async (flags: ServeFlags) => {
    const interruption = watchForInterruption();
    // Loaded here, so that the other commands start without Fastify.
    const { serve } = await import('../serve/server.ts');
    await serve(flags, interruption);
  });
}
