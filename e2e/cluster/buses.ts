import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import type { NatsOptions } from '@sealane/bus-nats/declarations';
import type { BusLog, HistoryLimits } from '@sealane/rooms';
import { type TestContext, vi } from 'vitest';
import type { Timing } from '../../packages/bus-nats/src/connection/link.ts';
import { openNatsBus } from '../../packages/bus-nats/src/nats-bus.ts';
import { LIMITS, quietLog } from '../../packages/rooms/test/bus/support.ts';
import type { NatsServer } from '../support/nats.ts';

export interface NodeSettings {
  nats?: Partial<NatsOptions>;
  limits?: Partial<HistoryLimits>;
  timing?: Partial<Timing>;
  log?: BusLog;
  defaulted?: (keyof HistoryLimits)[];
}

/** A bus that outwaits a loaded machine, and is closed with the test. */
export async function openNode(
  context: TestContext,
  { url }: { url: string },
  settings: NodeSettings = {},
) {
  const bus = await openNatsBus(
    { servers: url, ...settings.nats },
    { ...LIMITS, ...settings.limits },
    settings.log ?? quietLog,
    { tick: 1000, request: 10_000, patience: 30_000, ...settings.timing },
    { defaulted: settings.defaulted },
  );
  context.onTestFinished(() => bus.close());
  return bus;
}

/** A plain client, for what an operator would do. */
export async function operate(context: TestContext, { url }: { url: string }) {
  const connection = await connect({
    servers: url,
    reconnectTimeWait: 100,
    maxReconnectAttempts: -1,
  });
  context.onTestFinished(() => connection.close());
  return { connection, streams: (await jetstreamManager(connection, { checkAPI: false })).streams };
}

/** What one server of a cluster says of its own replica. */
export async function streamOn(server: NatsServer, stream: string, timeout?: number) {
  const { account_details: accounts } = await server.monitor('jsz?streams=1', timeout);
  return accounts[0].stream_detail.find(({ name }: any) => name === stream);
}

/** The server of a cluster that says that it leads the stream. */
export function leaderOf(servers: NatsServer[], stream: string) {
  const ask = async (server: NatsServer, index: number) => {
    const { cluster } = await streamOn(server, stream, 2000);
    if (cluster.leader !== `server${index}`) throw new Error(`server${index} does not lead`);
    return server;
  };
  return vi.waitFor(() => Promise.any(servers.map(ask)), { timeout: 60_000, interval: 200 });
}
