import { setTimeout as sleep } from 'node:timers/promises';
import { steadyTrial, timed, trial, warmUp } from '../processes.js';

const SIZE = 100;
const CROWD = { clients: 2, inFlight: 64, duration: 5000 };
const FEW_TALKING = 1000;

/** The server returns each message. The client keeps `inFlight` going, round all its channels. */
export function echo(contender, load = {}) {
  const { channels = 1, talking = channels, inFlight = 1, duration = 600 } = load;
  return steadyTrial(
    `echo on ${talking} of ${channels} channels, ${contender.name}`,
    async (start) => {
      const { run } = await prepare(start, contender, { peers: 1, clients: 1, channels, inFlight });
      return () => run({ duration, talking });
    },
  );
}

/**
 * The same with many peers: all of them talking, then a thousand, then none. Their ICE checks never
 * rest, so these processes cannot wait beside another trial's. Connecting takes a minute.
 */
export function crowd(contender, { peers }) {
  const { clients, duration } = CROWD;
  const measurement = trial(`echo with ${peers} peers, ${contender.name}`, async (start) => {
    const { run, server } = await prepare(start, contender, { ...CROWD, peers, channels: 1 });
    const all = await run({ duration });
    const few = await run({ duration, talking: FEW_TALKING / clients });
    const idle = await timed([server], () => sleep(duration));
    const idleCores = idle.cpuSeconds / idle.seconds;
    const idleCpuPerMessage = (idleCores * 1e6) / few.messagesPerSecond;
    return {
      ...all,
      idleCores,
      serverCpuPerMessageOfFew: few.serverCpuPerMessage - idleCpuPerMessage,
    };
  });
  return { ...measurement, runs: 1 };
}

async function prepare(start, contender, { peers, clients, channels, inFlight }) {
  const server = start('server', contender);
  const address = await server.call('listen', { size: SIZE, echo: true });
  const workers = Array.from({ length: clients }, () => start('client', contender));
  const onEach = (command, argument) =>
    Promise.all(workers.map((worker) => worker.call(command, argument)));

  await onEach('connect', { address, size: SIZE, peers: peers / clients, channels, greet: true });
  await warmUp((duration) => onEach('pingPong', { duration, inFlight }));
  const run = async (load) => {
    const { result, seconds, cpuSeconds } = await timed([server], () =>
      onEach('pingPong', { ...load, inFlight }),
    );
    const messages = result.reduce((sum, each) => sum + each.messages, 0);
    return {
      medianRoundTrip: result[0].median * 1000,
      p99RoundTrip: result[0].p99 * 1000,
      serverCpuPerMessage: (cpuSeconds * 1e6) / messages,
      messagesPerSecond: messages / seconds,
    };
  };
  return { run, server };
}
