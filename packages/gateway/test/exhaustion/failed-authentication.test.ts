import { expect, onTestFinished, test, vi } from 'vitest';
import { ALL, echo, refusalOf, startApi } from '../api/support.ts';

/** A gateway that takes the token "good", and whose rates stand still until `pass` is called. */
async function startGuarded() {
  const authenticate = vi.fn(({ token }) =>
    token === 'good' ? { name: 'ada', ...ALL } : undefined,
  );
  const api = await startApi(
    { auth: { authenticate }, limits: { authFailuresPerSecond: 3 } },
    (app) => app.channel('echo', echo),
  );
  const channel = (await api.browse('good')).openChannel('echo');
  await channel.opened;
  const now = Math.ceil(performance.now());
  const clock = vi.spyOn(performance, 'now').mockReturnValue(now);
  onTestFinished(() => clock.mockRestore());
  const statusFrom = async (remoteAddress: string, token: string) => {
    const headers = { authorization: `Bearer ${token}` };
    return (await api.app.inject({ url: '/v1/rooms/lobby/members', headers, remoteAddress }))
      .statusCode;
  };
  return {
    api,
    authenticate,
    channel,
    statusFrom,
    pass: (time) => clock.mockReturnValue(now + time),
  };
}

test('an address whose tokens keep failing is not judged for a while, and harms no other', async () => {
  const { api, authenticate, channel, statusFrom, pass } = await startGuarded();
  for (let count = 0; count < 10; count++) expect(await statusFrom('127.0.0.1', 'good')).toBe(200);
  for (let count = 0; count < 3; count++) expect(await statusFrom('127.0.0.1', 'bad')).toBe(401);

  authenticate.mockClear();
  expect(await refusalOf(api.offer('good'))).toMatchObject({
    status: 429,
    code: 'ERR_RATE_LIMITED',
  });
  expect(await api.socket('bad').closed).toBe('4429 ERR_RATE_LIMITED');
  expect(authenticate).not.toHaveBeenCalled();

  expect(await statusFrom('127.0.0.2', 'good')).toBe(200);
  await channel.send('still here');
  expect(await channel.receive()).toBe('still here');
  pass(400);
  expect(await statusFrom('127.0.0.1', 'good')).toBe(200);
});
