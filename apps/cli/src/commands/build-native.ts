import { messageOf } from '@sealane/runtime/support';
import type { Command } from 'commander';
import { printable } from '../terminal.ts';

/** Shipped beside dist/ with the C sources, and so left out of the bundle. */
const COMPILER: string = '#native/compiler.js';

export function addBuildNativeCommand(program: Command): void {
  program
    .command('build-native')
    .summary('compile the native addon, which makes Sealane several times faster')
    .description(
      "Compile the native addon into the installed package. It needs Linux, a C compiler (cc, or $CC) and Node's headers, and downloads nothing.",
    )
    .action(async () => {
      const { ensureAddon } = await import(COMPILER);
      try {
        ensureAddon({ force: true });
      } catch (error) {
        const [reason, ...compilerOutput] = messageOf(error).split('\n');
        for (const line of compilerOutput) console.error(printable(line));
        throw new Error(`cannot build the native addon: ${reason}`);
      }
      console.log('Built the native addon. Programs that start from now on use it.');
    });
}
