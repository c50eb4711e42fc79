import { expect, test } from 'vitest';
import { refusalOf, startApi, tokenFor } from '../../packages/gateway/test/api/support.ts';
import { PATIENCE } from '../../packages/gateway/test/support.ts';
import { startNats } from '../support/nats.ts';

test('any node takes any request, and is not ready while NATS is away', async (context) => {
  const server = await startNats(context);
  const nats = { servers: server.url };
  const [holder, other] = [await startApi({ nats }), await startApi({ nats })];
  const [ada, eve] = [await tokenFor('ada'), await tokenFor('eve')];

  const peer = await holder.browse(ada);
  const lobby = peer.openChannel('lobby');
  await other.untilMembers('lobby', 1);
  const { id } = (await (await other.publish('lobby', eve, 'first')).json()) as any;
  await other.publish('lobby', eve, 'second');
  expect(await lobby.receive()).toBe('first');
  const stream = await holder.follow('lobby', ada, { 'last-event-id': id });
  expect((await stream.next())?.data.data).toBe('second');

  const location = (await holder.offer(ada)).headers.get('location')!;
  expect((await other.call('PUT', `${location}/token`, eve)).status).toBe(403);
  expect((await other.call('DELETE', location, eve)).status).toBe(403);
  const brief = await tokenFor('ada', { expiresIn: 2000 });
  const lapsing = (await holder.offer(ada)).headers.get('location')!;
  expect((await other.call('PUT', `${lapsing}/token`, brief)).status).toBe(204);
  expect((await other.call('DELETE', location, ada)).status).toBe(204);
  expect((await other.call('DELETE', location, ada)).status).toBe(404);
  await expect
    .poll(() => holder.metric('sealane_cutoffs_total{code="ERR_TOKEN_EXPIRED"}'), PATIENCE)
    .toBe(1);

  const readiness = async () => (await other.call('GET', '/readyz')).status;
  await server.kill();
  await expect.poll(readiness, PATIENCE).toBe(503);
  for (const response of [other.publish('lobby', ada, 'x'), other.call('DELETE', location, ada)]) {
    expect(await refusalOf(response)).toMatchObject({ status: 503, code: 'ERR_BUS_UNAVAILABLE' });
  }
  await server.start();
  await expect.poll(readiness, PATIENCE).toBe(200);
});
