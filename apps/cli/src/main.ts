#!/usr/bin/env node
import { CommanderError } from 'commander';
import { EXIT_USAGE, report } from './failure.ts';
import { translateOpenSslFlags } from './pipe/openssl-flags.ts';
import { createProgram } from './program.ts';

/** Filled in by the build. */
declare const SEALANE_VERSION: string;

const program = createProgram(SEALANE_VERSION);

// Losing the reader of our remarks is no reason to stop. Commands whose output is data check it.
process.stdout.on('error', () => {});
process.stderr.on('error', () => {});

try {
  await program.parseAsync(translateOpenSslFlags(program, process.argv.slice(2)), { from: 'user' });
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : EXIT_USAGE;
  else process.exitCode = report(error);
}
