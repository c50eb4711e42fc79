import { once } from 'node:events';
import { get, type IncomingMessage, request } from 'node:http';
import { json } from 'node:stream/consumers';
import { afterEach, expect, test, vi } from 'vitest';
import { PATIENCE } from '../support.ts';
import { bearer, startApi, tokenFor } from './support.ts';

const ada = await tokenFor('ada');

afterEach(() => void vi.restoreAllMocks());

/** Timers of this length fire at once, and the rest keep real time. */
function hurry(length: number) {
  const real = setTimeout;
  vi.spyOn(globalThis, 'setTimeout').mockImplementation(((run: () => void, delay: number) =>
    real(run, delay === length ? 50 : delay)) as any);
}

test('a body that ends after its token has expired is not published', async () => {
  let onJudged = () => {};
  const judged = new Promise<void>((resolve) => {
    onJudged = resolve;
  });
  const api = await startApi({}, (app) => app.addHook('preParsing', async () => onJudged()));
  const upload = request(`${api.url}/v1/rooms/a/messages`, {
    method: 'POST',
    headers: bearer(ada),
  });
  upload.write('written ');
  await judged;
  vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 7_200_000);
  const [response] = await once(upload.end('an hour too late'), 'response');
  expect(await json(response)).toMatchObject({ statusCode: 401, code: 'ERR_TOKEN_EXPIRED' });
});

test('a body that falls silent for a minute is dropped', async () => {
  const api = await startApi();
  hurry(60_000);
  const upload = request(`${api.url}/v1/rooms/a/messages`, {
    method: 'POST',
    headers: bearer(ada),
  });
  upload.write('and then nothing');
  expect((await once(upload, 'error'))[0].code).toBe('ECONNRESET');
});

test('an event stream that takes nothing for a minute is dropped', async () => {
  const api = await startApi();
  // The minute is counted in four checks.
  const real = setInterval;
  vi.spyOn(globalThis, 'setInterval').mockImplementation(((run: () => void, delay: number) =>
    real(run, delay === 15_000 ? 50 : delay)) as any);
  const reading = get(`${api.url}/v1/rooms/lobby/events`, { headers: bearer(ada) });
  const [response] = (await once(reading, 'response')) as [IncomingMessage];
  response.on('error', () => {});
  await api.publish('lobby', ada, Buffer.alloc(16 * 1024 * 1024));
  await expect.poll(() => api.metric('sealane_peers{transport="http"}'), PATIENCE).toBe(0);
  expect(await api.refusals('ERR_TOO_SLOW')).toBeUndefined();
  reading.destroy();
});

test('a hook that gives no answer in ten seconds lets nobody in', async () => {
  const api = await startApi({ auth: { authenticate: () => new Promise(() => {}) } });
  hurry(10_000);
  expect(await (await api.publish('lobby', ada, 'x')).json()).toMatchObject({
    statusCode: 503,
    code: 'ERR_AUTH_UNAVAILABLE',
  });
});
