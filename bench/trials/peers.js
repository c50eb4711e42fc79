import { setTimeout as sleep } from 'node:timers/promises';
import { NODE_DATACHANNEL } from '../contenders.js';
import { timed, trial } from '../processes.js';

const SIZE = 100;
/** Small, because node-datachannel's cost for a packet grows with its open connections. */
const BATCH = 50;
const WARM_UP_BATCHES = 3;
const MEASURED_BATCHES = 3;
/** The only group that node-datachannel offers or accepts. */
const GROUP = 'P-256';
const CLOSE_TIME = 100;

const IDLE_WARM_UP_PEERS = 200;
const IDLE_PEERS = 1000;
/** It is the slowest trial, and the steadiest. */
const IDLE_RUNS = 2;
/** Lets delayed acknowledgements go out. */
const SETTLE_TIME = 500;

/**
 * From the offer to the first echo. The client is node-datachannel for either server, so both do
 * DTLS 1.2 with the same key exchange.
 */
export function setup(contender) {
  return trial(`setup, ${contender.name}`, async (start) => {
    const [server, client] = [start('server', contender), start('client', NODE_DATACHANNEL)];
    const address = await server.call('listen', { size: SIZE, echo: true });
    const join = () => client.call('connect', { address, size: SIZE, peers: BATCH, greet: true });

    let total = 0;
    for (let batch = -WARM_UP_BATCHES; batch < MEASURED_BATCHES; batch++) {
      const { cpuSeconds } = await timed([server], join);
      if (batch >= 0) total += cpuSeconds;
      await server.call('expectGroup', GROUP);
      await Promise.all([server.call('disconnect'), client.call('disconnect')]);
      await sleep(CLOSE_TIME);
    }
    return { serverCpuPerPeer: (total * 1000) / (BATCH * MEASURED_BATCHES) };
  });
}

/** The growth of the server's resident memory with peers that have echoed one message each. */
export function idle(contender) {
  const measurement = trial(`idle peers, ${contender.name}`, async (start) => {
    const [server, client] = [start('server', contender), start('client', contender)];
    const address = await server.call('listen', { size: SIZE, echo: true });
    const memoryAfterAdding = async (peers) => {
      await client.call('connect', { address, size: SIZE, peers, greet: true });
      await sleep(SETTLE_TIME);
      return server.call('memory');
    };

    const before = await memoryAfterAdding(IDLE_WARM_UP_PEERS);
    const after = await memoryAfterAdding(IDLE_PEERS);
    await server.call('expectOpen', IDLE_WARM_UP_PEERS + IDLE_PEERS);
    return { memoryPerPeer: (after.rss - before.rss) / 1024 / IDLE_PEERS };
  });
  return { ...measurement, runs: IDLE_RUNS };
}
