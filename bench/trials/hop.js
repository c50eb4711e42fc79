import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { createInterface } from 'node:readline';
import { GATEWAY, ROOM_MEMBER } from '../contenders.js';
import { steadyTrial, warmUp } from '../processes.js';

const SIZE = 100;
const ROOMS = 32;
const IN_FLIGHT = 32;
const DURATION = 1500;

/** Each room has a speaker and a listener: on one gateway, or on two with NATS between them. */
export function hop({ overNats, reliable }) {
  const name = `${reliable ? 'reliable' : 'unreliable'} rooms ${overNats ? 'over NATS' : 'in one process'}`;
  return steadyTrial(name, async (start, onStop) => {
    const options = overNats ? { nats: { servers: await startNats(onStop) } } : {};
    const startGateway = () =>
      start('server', { ...GATEWAY, options }).call('listen', { size: SIZE });
    const near = await startGateway();
    const far = overNats ? await startGateway() : near;
    const client = start('client', {
      ...ROOM_MEMBER,
      options: reliable ? {} : { maxRetransmits: 0 },
    });
    for (const address of [near, far]) {
      await client.call('connect', { address, size: SIZE, channels: ROOMS });
    }

    async function runFor(duration) {
      const talk = (talking, inFlight) =>
        client.call('converse', { duration: duration / 3, talking, inFlight });
      const [single, ofOne, ofMany] = [
        await talk(1, 1),
        await talk(1, IN_FLIGHT),
        await talk(ROOMS, IN_FLIGHT),
      ];
      return {
        medianDelay: single.median * 1000,
        p99Delay: single.p99,
        messagesPerSecond: ofOne.messages / ofOne.seconds,
        deliveriesPerSecond: ofMany.messages / ofMany.seconds,
      };
    }
    await warmUp(runFor);
    return () => runFor(DURATION);
  });
}

async function startNats(onStop) {
  const store = mkdtempSync(join(tmpdir(), 'sealane-bench-'));
  const flags = ['--jetstream', '--store_dir', store, '--addr', '127.0.0.1', '--port', '-1'];
  // Debian puts it in /usr/sbin.
  const env = { PATH: `${process.env.PATH}${delimiter}/usr/sbin` };
  const server = spawn('nats-server', flags, { env, stdio: ['ignore', 'ignore', 'pipe'] });
  const ended = once(server, 'close').catch(() => {});
  onStop(async () => {
    server.kill('SIGKILL');
    await ended;
    rmSync(store, { recursive: true });
  });
  for await (const line of createInterface({ input: server.stderr })) {
    const address = /client connections on (\S+)/.exec(line)?.[1];
    if (address) return address;
  }
  throw new Error('nats-server did not start: install it');
}
