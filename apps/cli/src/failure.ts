import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';
import { messageOf } from '@sealane/runtime/support';
import { note } from './terminal.ts';

export const EXIT_USAGE = 2;

/** Flags that are missing, or do not go together. */
export class UsageError extends Error {}

/** Ends the command without a message, and with the code that shells give for the signal. */
export class Interruption extends Error {
  readonly exitCode: number;

  constructor(signal: 'SIGINT' | 'SIGTERM' | 'SIGPIPE') {
    super(signal === 'SIGPIPE' ? 'standard output was closed' : `stopped by ${signal}`);
    this.exitCode = 128 + (constants.signals[signal] ?? 0);
  }
}

/** Prints the one line that an error is worth, and gives the exit code. */
export function report(error: unknown): number {
  if (error instanceof Interruption) return error.exitCode;
  note(messageOf(error));
  return error instanceof UsageError ? EXIT_USAGE : 1;
}

/** Such as "permission denied", without the call and the path that Node adds. */
export function reasonOf(error: unknown): string {
  const { errno = 0 } = error as NodeJS.ErrnoException;
  return getSystemErrorMap().get(errno)?.[1] ?? messageOf(error);
}

type SystemCode = keyof typeof constants.errno | 'ENOTFOUND' | 'EAI_AGAIN';

/** Whether the error, or one of its causes, has the code. */
export function hasCode(error: unknown, code: SealaneErrorCode | SystemCode): boolean {
  if (!(error instanceof Error)) return false;
  return (error as NodeJS.ErrnoException).code === code || hasCode(error.cause, code);
}

/** Restates a failure to bind in terms of the flag that mends it. Other errors pass unchanged. */
export function explainBindFailure(
  error: unknown,
  wanted: {
    protocol: 'TCP' | 'UDP' | 'SCTP';
    port: number;
    flag: string;
    host: string | undefined;
    hostFlag?: string;
  },
): unknown {
  // What raw sockets lack is no matter of the port.
  if (hasCode(error, 'ERR_RAW_NOT_PERMITTED')) return error;
  const port = `${wanted.protocol} port ${wanted.port}`;
  const advice = `choose another with ${wanted.flag}`;
  if (hasCode(error, 'EADDRINUSE')) return new Error(`${port} is in use: ${advice}`);
  if (hasCode(error, 'EACCES')) return new Error(`${port} needs privileges: ${advice}`);
  if ((['EADDRNOTAVAIL', 'ENOTFOUND', 'EAI_AGAIN'] as const).some((code) => hasCode(error, code))) {
    const { host, hostFlag = '--host' } = wanted;
    return new Error(`${host} is not an address of this machine: check ${hostFlag}`);
  }
  return error;
}
