import { expect, test } from 'vitest';
import { readEvents, startApi, tokenFor } from './support.ts';

const ada = await tokenFor('ada');
const AS_EVENT_SOURCE = { accept: 'text/event-stream', 'last-event-id': 'epoch:7' };

const OVER_RATE = 'x'.repeat(1000);
const failing = () => Promise.reject(new Error('the database is away'));

test.each([
  ['ERR_DRAINING', {}, (api) => api.app.sealane.drain()],
  [
    'ERR_RATE_LIMITED',
    { limits: { bytesPerSecond: 1 } },
    (api) => api.publish('a', ada, OVER_RATE),
  ],
  ['ERR_TOO_MANY_PEERS', { limits: { maxPeers: 1 } }, (api) => api.offer(ada)],
  ['ERR_AUTH_UNAVAILABLE', { auth: { authenticate: failing } }, () => {}],
])(
  '%s reaches an EventSource as a stream that ends, and keeps its id',
  async (code, options, cause) => {
    const api = await startApi(options);
    await cause(api);
    // The second name is too long for a parameter, and takes the wildcard route.
    for (const room of ['lobby', 'x'.repeat(200)]) {
      const response = await api.events(room, ada, AS_EVENT_SOURCE);
      expect(response.headers.get('content-type')).toMatch(/^text\/event-stream/);
      expect(await response.clone().text()).toMatch(/^retry: \d{4}\n/);
      const stream = readEvents(response);
      expect(await stream.read()).toMatchObject({ event: 'end', id: 'epoch:7', data: { code } });
      expect(await stream.read()).toBeUndefined();
    }
    expect(await api.refusals(code)).toBe(2);
    expect([429, 503]).toContain((await api.events('lobby', ada)).status);
  },
);

test('a refusal that will not pass keeps its status, so that an EventSource stops', async () => {
  const api = await startApi();
  const deaf = await tokenFor('ada', { subscribe: [] });
  expect((await api.events('lobby', 'forged', AS_EVENT_SOURCE)).status).toBe(401);
  expect((await api.events('lobby', deaf, AS_EVENT_SOURCE)).status).toBe(403);
});
