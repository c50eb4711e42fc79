import { once } from 'node:events';
import { Interruption } from './failure.ts';

/** Longer than the 5 seconds that a listener gives its peers. */
const CLOSE_DEADLINE = 8000;

/**
 * Aborts at the first SIGINT or SIGTERM, with an `Interruption`. Repeats are ignored, because under
 * npm one Ctrl-C arrives twice; a deadline ends a close that hangs.
 */
export function watchForInterruption(): AbortSignal {
  const controller = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM'] as const) {
    process.on(name, () => {
      const interruption = new Interruption(name);
      setTimeout(() => process.exit(interruption.exitCode), CLOSE_DEADLINE).unref();
      controller.abort(interruption);
    });
  }
  return controller.signal;
}

export async function aborted(signal: AbortSignal): Promise<void> {
  if (!signal.aborted) await once(signal, 'abort');
}
