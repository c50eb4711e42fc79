import { Command } from 'commander';
import { addBuildNativeCommand } from './commands/build-native.ts';
import { addCertCommand } from './commands/cert.ts';
import { addChatCommand } from './commands/chat.ts';
import { addConnectCommand } from './commands/connect.ts';
import { addInspectCommand } from './commands/inspect.ts';
import { addListenCommand } from './commands/listen.ts';
import { addServeCommand } from './commands/serve.ts';
import { addTokenCommand } from './commands/token.ts';
import { addTunnelCommand } from './commands/tunnel.ts';
import { addVerifyCommand } from './commands/verify.ts';
import { note } from './terminal.ts';

export function createProgram(version: string): Command {
  const program = new Command('sealane')
    .description('Secure messaging over WebRTC data channels and DTLS over SCTP')
    .version(version)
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
  addVerifyCommand(program);
  addBuildNativeCommand(program);

  return program;
}
