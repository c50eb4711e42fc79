import { mkdirSync, writeFileSync } from 'node:fs';
import { Session } from 'node:inspector';
import { dirname } from 'node:path';

/** Profiles this process until it exits. Gives a function that drops the samples so far. */
export function startProfile(file) {
  const session = new Session();
  session.connect();
  session.post('Profiler.enable');
  session.post('Profiler.start');
  // A session with our own thread answers before `post` returns.
  process.on('exit', () =>
    session.post('Profiler.stop', (error, result) => {
      if (error) throw error;
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, JSON.stringify(result.profile));
    }),
  );
  return () => {
    session.post('Profiler.stop');
    session.post('Profiler.start');
  };
}
