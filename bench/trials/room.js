import { GATEWAY, SEALANE } from '../contenders.js';
import { timed, trial } from '../processes.js';

const SIZE = 100;
const WARM_UP = 2000;
const DURATION = 4000;

/** One member speaks. All of them live in one process, whose own work is part of the delay. */
export function room({ members, inFlight }) {
  return trial(`room of ${members}, ${inFlight} at a time`, async (start) => {
    const [server, client] = [start('server', GATEWAY), start('client', SEALANE)];
    const address = await server.call('listen', { size: SIZE });
    await client.call('connect', { address, size: SIZE, peers: members });

    await client.call('broadcast', { duration: WARM_UP, inFlight });
    const { result, seconds } = await timed([server], () =>
      client.call('broadcast', { duration: DURATION, inFlight }),
    );
    return { deliveriesPerSecond: result.messages / seconds, p99Delay: result.p99 };
  });
}
