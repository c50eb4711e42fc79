import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { startApi } from '../../packages/gateway/test/api/support.ts';
import { PATIENCE } from '../../packages/gateway/test/support.ts';
import { openSite } from '../sdk/support.ts';
import { startNats } from '../support/nats.ts';

test('an EventSource outlasts a drain and an outage of NATS, and misses nothing', async (context) => {
  const nats = await startNats(context);
  const shared = { auth: { anonymous: true }, nats: { servers: [nats.url] } };
  const { api: first, origin, page } = await openSite(context, shared);
  const second = await startApi({ ...shared, origins: [origin] });
  let target = first;
  const balancer = createServer((near) => {
    const far = connect(Number(new URL(target.url).port), '127.0.0.1');
    near.on('error', () => far.destroy()).pipe(far);
    far.on('error', () => near.destroy()).pipe(near);
  }).listen(0, '127.0.0.1');
  onTestFinished(() => void balancer.close());
  await once(balancer, 'listening');
  const heard = () => page.evaluate(() => messages);
  const isRefused = (api: typeof first, code: string) =>
    expect.poll(() => api.refusals(code), PATIENCE).toBeGreaterThan(0);

  await page.evaluate(
    async (port) => {
      globalThis.messages = [];
      const source = new EventSource(`http://127.0.0.1:${port}/v1/rooms/lobby/events`);
      source.onmessage = ({ data }) => messages.push(JSON.parse(data).data);
      await until(() => source.readyState === EventSource.OPEN);
    },
    (balancer.address() as AddressInfo).port,
  );
  await second.publish('lobby', undefined, 'before');
  await expect.poll(heard, PATIENCE).toEqual(['before']);

  await first.app.sealane.drain();
  await second.publish('lobby', undefined, 'during');
  await isRefused(first, 'ERR_DRAINING');
  await nats.kill();
  target = second;
  await isRefused(second, 'ERR_BUS_UNAVAILABLE');
  await nats.start();
  await expect.poll(heard, PATIENCE).toEqual(['before', 'during']);
});
