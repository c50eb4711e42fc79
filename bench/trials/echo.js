import { steadyTrial, timed, WARM_UP } from '../processes.js';

const SIZE = 100;

/** The server returns each message. Each client keeps `inFlight` going, round all its channels. */
export function echo(contender, load = {}) {
  const { peers = 1, channels = 1, clients = 1, inFlight = 1 } = load;
  const { warmUp = WARM_UP, duration = 600 } = load;
  return steadyTrial(
    `echo on ${peers} × ${channels} channels, ${contender.name}`,
    async (start) => {
      const server = start('server', contender);
      const address = await server.call('listen', { size: SIZE, echo: true });
      const workers = Array.from({ length: clients }, () => start('client', contender));
      const onEach = (command, argument) =>
        Promise.all(workers.map((worker) => worker.call(command, argument)));

      await onEach('connect', {
        address,
        size: SIZE,
        peers: peers / clients,
        channels,
        greet: true,
      });
      await onEach('pingPong', { duration: warmUp, inFlight });
      return async () => {
        const { result, cpuSeconds } = await timed([server], () =>
          onEach('pingPong', { duration, inFlight }),
        );
        const messages = result.reduce((sum, each) => sum + each.messages, 0);
        return {
          medianRoundTrip: result[0].median * 1000,
          p99RoundTrip: result[0].p99 * 1000,
          serverCpuPerMessage: (cpuSeconds * 1e6) / messages,
        };
      };
    },
  );
}
