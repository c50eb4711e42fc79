import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';

/** By its default timers the server gives up after 30 s on WebRTC, and about 110 s on SCTP. */
export const REAPING_TIME = 180_000;

/** Runs `visits` in vanishers.js, and waits until the server has given up on each. */
export async function vanish(visits, plan, ledger) {
  const child = fork(new URL('./vanishers.js', import.meta.url));
  const kill = () => child.kill('SIGKILL');
  process.once('exit', kill);
  let exited = false;
  const exit = once(child, 'exit').then(() => {
    exited = true;
  });
  const silent = new Promise((resolve) => {
    child.on('message', ({ entry, values }) => {
      if (entry === 'silent') resolve(true);
      else ledger[entry](...values);
    });
  });
  child.send({ visits, plan, silence: REAPING_TIME });

  if (await Promise.race([silent, exit])) {
    const lingering = () => visits.filter(({ id }) => ledger.awaitsTally(id));
    while (!exited && lingering().length > 0) await sleep(1000);
    for (const { id } of lingering()) ledger.fault(`visit ${id} vanished, and the server kept it`);
  } else {
    ledger.fault('the process of the vanishing peers ended early');
  }
  process.off('exit', kill);
  kill();
}
