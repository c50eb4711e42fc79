import { isatty } from 'node:tty';
import type { Values } from './configuration/configuration.ts';
import type { Log } from './log.ts';

export interface Service {
  /** Takes up new certificates. A failure is logged, and changes nothing. */
  reload(): Promise<void>;
  stop(): Promise<void>;
}

/**
 * Starts a service, reloads it at each SIGHUP, and stops it at SIGINT or SIGTERM. Repeats of those
 * are ignored, because under npm one Ctrl-C arrives twice; a deadline ends a stop that hangs.
 */
export async function runUntilStopped(
  { linger, timeout }: Values['shutdown'],
  log: Log,
  start: () => Promise<Service>,
): Promise<void> {
  const hadTerminal = isatty(process.stdout.fd);
  const stopSignal = new Promise<string>((resolve) => {
    process.on('SIGINT', resolve).on('SIGTERM', resolve);
  });
  process.on('SIGHUP', (signal) => {
    if (!hadTerminal || isatty(process.stdout.fd)) return inTurn((service) => service.reload());
    // The signal's older meaning: the terminal has closed, and its programs end.
    return process.removeAllListeners(signal).kill(process.pid, signal);
  });
  void stopSignal.then((signal) => {
    log.info({ signal }, 'draining');
    setTimeout(() => {
      log.error('the drain took longer than shutdown.timeout');
      process.exit(1);
    }, linger + timeout).unref();
  });

  const started = start();
  let last: Promise<unknown> = started.catch(() => {});
  /** A signal may come during the start, or during a reload. */
  function inTurn(step: (service: Service) => Promise<void>): Promise<void> {
    const done = last.then(() => started).then(step);
    last = done.catch(() => {});
    return done;
  }

  await started;
  await stopSignal;
  await inTurn((service) => service.stop());
}
