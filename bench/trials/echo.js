import { steadyTrial, timed, trial, warmUp } from '../processes.js';

const SIZE = 100;
const CROWD = { clients: 2, inFlight: 64, duration: 5000 };
const FEW_TALKING = 1000;

/** The server returns each message. The client keeps `inFlight` going, round all its channels. */
export function echo(contender, { channels = 1, inFlight = 1, duration = 600 } = {}) {
  return steadyTrial(`echo on ${channels} channels, ${contender.name}`, async (start) => {
    const run = await prepare(start, contender, { peers: 1, clients: 1, channels, inFlight });
    return () => run({ duration });
  });
}

/**
 * The same with many peers: all of them talking, and then only a thousand. Their ICE checks never
 * rest, so these processes cannot wait beside another trial's. Connecting takes a minute.
 */
export function crowd(contender, { peers }) {
  const { clients, duration } = CROWD;
  const measurement = trial(`echo with ${peers} peers, ${contender.name}`, async (start) => {
    const run = await prepare(start, contender, { ...CROWD, peers, channels: 1 });
    const all = await run({ duration });
    const few = await run({ duration, talking: FEW_TALKING / clients });
    return { ...all, serverCpuPerMessageOfFew: few.serverCpuPerMessage };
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
  return async (load) => {
    const { result, cpuSeconds } = await timed([server], () =>
      onEach('pingPong', { ...load, inFlight }),
    );
    const messages = result.reduce((sum, each) => sum + each.messages, 0);
    return {
      medianRoundTrip: result[0].median * 1000,
      p99RoundTrip: result[0].p99 * 1000,
      serverCpuPerMessage: (cpuSeconds * 1e6) / messages,
    };
  };
}
