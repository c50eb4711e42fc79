import { expect, test, vi } from 'vitest';
import { ALL, bearer, startApi, tokenFor } from '../api/support.ts';
import { PATIENCE } from '../support.ts';

const LIMIT = 5;

/** A gateway whose hook takes the tokens that begin with "good", unless they are revoked. */
async function startGuarded() {
  const revoked = new Set<string>();
  const authenticate = vi.fn(({ token }) =>
    token?.startsWith('good') && !revoked.has(token) ? { name: 'ada', ...ALL } : undefined,
  );
  const api = await startApi({ auth: { authenticate }, limits: { authFailuresPerSecond: LIMIT } });
  return { authenticate, revoked, statusOf: statusAt(api) };
}

function statusAt({ app }: Awaited<ReturnType<typeof startApi>>) {
  return async (token?: string, remoteAddress = '127.0.0.1') =>
    (await app.inject({ url: '/v1/rooms/lobby/members', headers: bearer(token), remoteAddress }))
      .statusCode;
}

type StatusOf = ReturnType<typeof statusAt>;

/** Sends bad tokens, one after another, until the address is over the limit. */
async function exhaust(statusOf: StatusOf, token: (count: number) => string | undefined) {
  let count = 0;
  while ((await statusOf(token(count))) === 401) count++;
  expect(count).toBeGreaterThanOrEqual(LIMIT);
}

test('a client that repeats a bad token is not judged, and its neighbours get in', async () => {
  const { authenticate, statusOf } = await startGuarded();
  const start = performance.now();
  await exhaust(statusOf, () => 'bad');
  for (let round = 0; round < 5; round++) {
    for (let count = 0; count < 100; count++) await statusOf('bad');
    expect(await statusOf(`good ${round}`)).toBe(200);
  }
  const judged = authenticate.mock.calls.filter(([{ token }]) => token === 'bad');
  expect(judged.length).toBeLessThanOrEqual(LIMIT * (1 + (performance.now() - start) / 1000));
});

test('a flood of guesses is judged at the rate, while known tokens and other addresses pass', async () => {
  const { authenticate, revoked, statusOf } = await startGuarded();
  expect(await statusOf('good, and known')).toBe(200);
  const start = performance.now();
  await exhaust(statusOf, (count) => `bad ${count}`);

  let turnedAway = 0;
  const flood = Array.from({ length: 300 }, (_, count) =>
    statusOf(`guess ${count}`).finally(() => turnedAway++),
  );
  await expect.poll(() => turnedAway, PATIENCE).toBeGreaterThan(200);
  expect(await statusOf('good, and known')).toBe(200);
  expect(await statusOf('good, from elsewhere', '127.0.0.2')).toBe(200);
  revoked.add('good, and known');
  expect(await statusOf('good, and known')).toBe(401);

  expect(await Promise.all(flood)).toContain(429);
  const guesses = authenticate.mock.calls.filter(([{ token }]) => !token.startsWith('good'));
  expect(guesses.length).toBeLessThanOrEqual(1 + LIMIT * (1 + (performance.now() - start) / 1000));
  expect(await statusOf('good, and new')).toBe(200);
});

test.each([
  ['forged', (count: number) => `forged.${count}`],
  ['missing', () => undefined],
])('a new signed token gets in amid %s ones from its address', async (_, bad) => {
  const statusOf = statusAt(await startApi({ limits: { authFailuresPerSecond: LIMIT } }));
  const good = await tokenFor('ada');
  await exhaust(statusOf, bad);
  const flood = Array.from({ length: 100 }, (_, count) => statusOf(bad(1000 + count)));
  expect(await statusOf(good)).toBe(200);
  expect(await Promise.all(flood)).not.toContain(200);
});
