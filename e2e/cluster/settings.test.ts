import { nanos } from '@nats-io/transport-node';
import { sealane } from '@sealane/gateway';
import { expect, test, vi } from 'vitest';
import { createApp, startGateway } from '../../packages/gateway/test/support.ts';
import { eventually, quietLog } from '../../packages/rooms/test/bus/support.ts';
import { startNats, startNatsCluster } from '../support/nats.ts';
import { openNode, operate } from './buses.ts';

const STREAMS = ['sealane_messages', 'sealane_ledger'];
const DAY = 86_400_000;

async function settingsOf({ streams }: Awaited<ReturnType<typeof operate>>) {
  const infos = await Promise.all(STREAMS.map((name) => streams.info(name)));
  return infos.map(({ config }) => ({ ...config, subjects: undefined }));
}

test('a gateway changes only the limits that it was given', async (context) => {
  const server = await startNats(context);
  const nats = { servers: server.url };
  const history = { messagesPerRoom: 50_000, bytes: 300_000_000, maxAge: DAY };
  await startGateway({ nats, limits: { history } });
  const operator = await operate(context, server);
  await operator.streams.update(STREAMS[0], { duplicate_window: nanos(600_000) });
  await operator.streams.update(STREAMS[1], { max_bytes: -1 });
  const [messages, ledger] = await settingsOf(operator);

  await startGateway({ nats });
  expect(await settingsOf(operator)).toEqual([messages, ledger]);
  await startGateway({ nats, limits: { history: { messagesPerRoom: 100 } } });
  expect(await settingsOf(operator)).toEqual([
    { ...messages, max_msgs_per_subject: 100 },
    { ...ledger, max_msgs_per_subject: 164 },
  ]);
});

test('a stream that is lost is made again as it was, also by a gateway with no settings', async (context) => {
  const nats = await startNats(context);
  await (await openNode(context, nats, { limits: { maxAge: DAY, bytes: 300_000_000 } })).close();
  await openNode(context, nats, { defaulted: ['messagesPerRoom', 'bytes', 'maxAge'] });
  const operator = await operate(context, nats);
  const settings = await settingsOf(operator);
  for (const name of STREAMS) await operator.streams.delete(name);
  await eventually(async () => expect(await settingsOf(operator)).toEqual(settings));
});

test('three replicas stay three, and without a leader the start fails with our error', async (context) => {
  const servers = await startNatsCluster(context, 3);
  await openNode(context, servers[0], { nats: { replicas: 3 } });
  await openNode(context, servers[0]);
  const settings = await settingsOf(await operate(context, servers[0]));
  expect(settings).toMatchObject([{ num_replicas: 3 }, { num_replicas: 3 }]);

  await Promise.all(servers.map((server) => server.kill()));
  await servers[0].start();
  const options = { auth: { anonymous: true }, nats: { servers: servers[0].url } };
  await expect(createApp().register(sealane, options).ready()).rejects.toMatchObject({
    code: 'ERR_NATS_JETSTREAM',
    message: expect.stringContaining('leader'),
  });
}, 120_000);

test("a server's limit on duplicate_window is named", async (context) => {
  const nats = await startNats(context, { jetStreamConfig: 'limits { duplicate_window: "30s" }' });
  await expect(openNode(context, nats)).rejects.toMatchObject({
    code: 'ERR_NATS_JETSTREAM',
    message: expect.stringContaining('raise duplicate_window to 2m'),
  });
});

test('a history that is too short for keys to be remembered draws a warning', async (context) => {
  const warn = vi.fn();
  const settings = { limits: { maxAge: 30_000 }, log: { ...quietLog, warn } };
  await openNode(context, await startNats(context), settings);
  expect(warn).toHaveBeenCalledWith({}, expect.stringContaining('history.maxAge'));
});
