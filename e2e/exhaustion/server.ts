import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { connect } from '@sealane/runtime';
import { expect, onTestFinished } from 'vitest';
import {
  abortAfterTest,
  connectTo,
  MIB,
  serverSecurity,
} from '../../packages/runtime/test/support/pairs.ts';

export const PATIENCE = { timeout: 30_000, interval: 10 };

/** V8 ends the server if its heap needs more. Buffers lie outside it, so RSS is checked too. */
const HEAP_CAP = 192;
const RESIDENT_CAP = 512 * MIB;

/** Starts the server under its cap, with an honest peer connected on each stack. */
export async function startServer(options = {}, limits = {}) {
  const child = fork(fileURLToPath(new URL('capped-server.ts', import.meta.url)), {
    execArgv: ['--import', 'tsx', '--expose-gc', `--max-old-space-size=${HEAP_CAP}`],
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const death = new AbortController();
  child.once('exit', (code, signal) => death.abort(`the server died of ${signal ?? code}`));
  async function ask(command: string, argument?: object) {
    child.send({ command, argument });
    return (await once(child, 'message', { signal: death.signal }))[0];
  }

  const places = await ask('start', { security: serverSecurity, options, limits });
  async function connectHonestly() {
    const peers = [
      await connectTo(places.sctpPort, { connectTimeout: PATIENCE.timeout }),
      await connect(places.offerUrl, { connectTimeout: PATIENCE.timeout }),
    ];
    abortAfterTest(peers[1]);
    const channels = peers.map((peer) => peer.openChannel('echo'));
    await expectEchoes(channels);
    return channels;
  }
  const established = await connectHonestly();
  const baseline = await ask('measure');

  return {
    ...places,
    counts: () => ask('counts'),
    untilCount: (what: string, least: number) =>
      expect
        .poll(async () => (await ask('counts'))[what] ?? 0, PATIENCE)
        .toBeGreaterThanOrEqual(least),

    /** Live memory has grown by less than this, and honest peers, old and new, are served. */
    async expectToHoldUnder(mebibytes: number) {
      const { live, peakResident } = await ask('measure');
      const grown = (live - baseline.live) / MIB;
      if (process.env.SEALANE_SHOW_MEMORY) {
        const peak = Math.round(peakResident / MIB);
        console.log(
          `${expect.getState().currentTestName}: ${grown.toFixed(1)} MiB more, RSS ${peak}`,
        );
      }
      expect(grown).toBeLessThan(mebibytes);
      expect(peakResident).toBeLessThan(RESIDENT_CAP);
      await expectEchoes(established);
      await connectHonestly();
    },
  };
}

async function expectEchoes(channels) {
  const message = 'still here '.repeat(2000);
  for (const channel of channels) {
    await channel.send(message);
    expect(await channel.receive()).toBe(message);
  }
}
