import cluster from 'node:cluster';
import { messageOf } from '@sealane/runtime/support';
import type { FastifyInstance } from 'fastify';
import { UsageError } from '../../failure.ts';
import { runUntilStopped } from '../lifecycle.ts';
import { createLog } from '../log.ts';
import { startNode } from '../node.ts';
import { answerLostConnections } from './lost-connections.ts';
import { type FromWorker, HEARTBEAT_INTERVAL, type ToWorker } from './messages.ts';

/** One of the processes of `--workers`. Node ends it if the first process goes. */
export async function runWorker(): Promise<void> {
  if (!cluster.worker) throw new UsageError('--as-worker is for "sealane serve" itself');
  const { configuration, number } = await ask({ type: 'waiting' }, 'start');
  const log = createLog(configuration).child({ worker: number });
  setInterval(() => tell({ type: 'alive' }), HEARTBEAT_INTERVAL).unref();
  try {
    await runUntilStopped(configuration.values.shutdown, log, async () => {
      const node = await startNode(configuration, log, (app, noteDrop) => {
        shareMetrics(app);
        answerLostConnections(noteDrop);
      });
      tell({ type: 'started', addresses: node.addresses[0] });
      return node;
    });
  } catch (error) {
    tell({ type: 'failed', reason: messageOf(error), isUsageError: error instanceof UsageError });
    process.exitCode = 1;
  }
  cluster.worker.disconnect();
}

/** Any worker may get a scrape, so each answers for all. The route still checks the token. */
function shareMetrics(app: FastifyInstance): void {
  app.addHook('onSend', async ({ routeOptions }, { statusCode }, payload) => {
    if (statusCode !== 200 || !routeOptions.url?.endsWith('/metrics')) return payload;
    return (await ask({ type: 'scrape' }, 'metrics')).text;
  });
  app.addHook('onReady', async () => {
    process.on('message', async (message: ToWorker) => {
      if (message.type === 'report') tell({ type: 'metrics', text: await app.sealane.metrics() });
    });
  });
  // There is a listener for each scrape under way.
  process.setMaxListeners(0);
}

function tell(message: FromWorker): void {
  cluster.worker?.send(message, () => {});
}

function ask<Type extends ToWorker['type']>(
  question: FromWorker,
  type: Type,
): Promise<Extract<ToWorker, { type: Type }>> {
  return new Promise((resolve) => {
    process.on('message', function take(message: Extract<ToWorker, { type: Type }>): void {
      if (message.type !== type) return;
      process.off('message', take);
      resolve(message);
    });
    tell(question);
  });
}
