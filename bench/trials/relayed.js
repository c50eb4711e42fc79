import { setTimeout as sleep } from 'node:timers/promises';
import { trial } from '../processes.js';

/** These take real time however fast the machine is, so they run twice. */
const RUNS = 2;

/** The client sends without end through the relay, and the server counts what it has checked. */
export function relayed(contender, { name, path, size, warmUp, duration }) {
  const measure = async (start) => {
    const [server, client] = [start('server', contender), start('client', contender)];
    const options = { server: await server.call('listen', { size }), path };
    const address = await start('relay', { stack: 'relay', options }).call('listen', { size });
    await client.call('connect', { address, size });
    await client.call('flood');

    await sleep(warmUp);
    const before = await server.call('progress');
    await sleep(duration);
    const after = await server.call('progress');
    const bytes = (after.messages - before.messages) * size;
    return { megabytesPerSecond: bytes / (after.time - before.time) / 1000 };
  };
  return { ...trial(`${name}, ${contender.name}`, measure), runs: RUNS };
}
