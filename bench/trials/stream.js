import { steadyTrial, timed, warmUp } from '../processes.js';

/** The client sends as fast as it can. The clock stops when the last message has been checked. */
export function stream(contender, { size, duration = 1000 }) {
  return steadyTrial(`stream of ${size} bytes, ${contender.name}`, async (start) => {
    const [server, client] = [start('server', contender), start('client', contender)];
    const address = await server.call('listen', { size });
    await client.call('connect', { address, size });
    const transfer = async (time) => server.call('receive', await client.call('stream', time));
    // Rekeys would go on between runs, at the cost of the trial that they are compared with.
    const restless = contender.options?.rekeyInterval ? [server, client] : [];

    await warmUp(transfer);
    return async () => {
      for (const worker of restless) worker.resume();
      const rekeysBefore = await client.call('rekeys');
      const { result, seconds, cpuSeconds } = await timed([server, client], () =>
        transfer(duration),
      );
      checkRekeys(contender, (await client.call('rekeys')) - rekeysBefore, duration);
      for (const worker of restless) worker.suspend();

      const megabytes = (result.messages * size) / 1e6;
      return {
        megabytesPerCpuSecond: megabytes / cpuSeconds,
        megabytesPerSecond: megabytes / seconds,
        messagesPerSecond: result.messages / seconds,
        longestGap: result.longestGap,
      };
    };
  });
}

function checkRekeys({ options }, rekeys, duration) {
  if (!options?.rekeyInterval) return;
  const due = Math.floor(duration / options.rekeyInterval) - 1;
  if (rekeys < due) throw new Error(`${rekeys} rekeys in ${duration} ms, where ${due} were due`);
}
