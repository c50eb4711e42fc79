#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { addBuildNativeCommand } from './commands/build-native.ts';
import { addCertCommand } from './commands/cert.ts';
import { addChatCommand } from './commands/chat.ts';
import { addConnectCommand } from './commands/connect.ts';
import { addInspectCommand } from './commands/inspect.ts';
import { addListenCommand } from './commands/listen.ts';
import { addServeCommand } from './commands/serve.ts';
import { addTokenCommand } from './commands/token.ts';
import { addTunnelCommand } from './commands/tunnel.ts';
import { EXIT_USAGE, report } from './failure.ts';
import { translateOpenSslFlags } from './pipe/openssl-flags.ts';
import { note } from './terminal.ts';

/** Filled in by the build. */
declare const SEALANE_VERSION: string;

const program = new Command('sealane')
  .description('Secure messaging over WebRTC data channels and DTLS over SCTP')
  .version(SEALANE_VERSION)
  .exitOverride()
  .configureOutput({
    outputError: (text) => note(text.trim().replace('error: ', '').replaceAll('\n', ' ')),
  });

addServeCommand(program);
addTokenCommand(program);
addChatCommand(program);
addListenCommand(program);
addConnectCommand(program);
addTunnelCommand(program);
addInspectCommand(program);
addCertCommand(program);
addBuildNativeCommand(program);

// Losing the reader of our remarks is no reason to stop. Commands whose output is data check it.
process.stdout.on('error', () => {});
process.stderr.on('error', () => {});

try {
  await program.parseAsync(translateOpenSslFlags(program, process.argv.slice(2)), { from: 'user' });
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : EXIT_USAGE;
  else process.exitCode = report(error);
}
