import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { ALL, tokenFor } from '../../packages/gateway/test/api/support.ts';
import { SECRET, serve } from '../cli/serve-support.ts';
import { openSite, TRANSPORTS } from './support.ts';

/** A token with two lists of this many patterns, each of 64 characters. */
function tokenOf(patterns: number, more = {}) {
  const others = Array.from({ length: patterns - 1 }, () => randomUUID().padEnd(64, 'x'));
  const rooms = ['lobby', ...others];
  return tokenFor('ada', { publish: rooms, subscribe: rooms, ...more });
}

/** In the page: how a client's start ends, and the states on the way. */
async function tryToken(options: object) {
  const member = begin('ada', options);
  return [await outcomeOf(member.room.ready), ...member.states()];
}

describe.for(TRANSPORTS)('over %s', (transport) => {
  test('serve takes a token with as many patterns as a token may have', async (context) => {
    const { page, origin } = await openSite(context);
    const config = { origins: [origin], 'sctp.enabled': false, 'auth.jwt.secret': SECRET };
    const { url } = await serve(config);
    const token = await tokenOf(256, { secret: SECRET });
    expect(await page.evaluate(tryToken, { url, transport, token })).toEqual(['ok', 'connected']);
  });

  test.for(['chromium', 'firefox'] as const)(
    "in %s, a token over the server's limit on headers closes the client, and says so",
    async (browser, context) => {
      const { page } = await openSite(context, { browser });
      // Firefox reports each request that CORS blocks as an error of the page.
      if (browser === 'firefox') page.removeAllListeners('pageerror');
      expect(await page.evaluate(tryToken, { transport, token: await tokenOf(200) })).toEqual([
        'ERR_TOKEN_TOO_LARGE',
        'closed ERR_TOKEN_TOO_LARGE',
      ]);
    },
  );

  test('an outage is not blamed on a long token', async (context) => {
    const { api, page } = await openSite(context);
    await new Promise((resolve) => api.app.server.close(resolve));
    await page.evaluate(
      async (options) => {
        globalThis.ada = begin('ada', options);
        await until(() => ada.states().length >= 2);
      },
      { transport, token: await tokenOf(50) },
    );
    api.app.server.listen(Number(new URL(api.url).port), '127.0.0.1');
    const states = await page.evaluate(() => ada.room.ready.then(ada.states));
    expect(new Set(states)).toEqual(new Set(['connecting ERR_UNREACHABLE', 'connected']));
  });

  test('an opaque token reaches the hook as it is', async (context) => {
    const printable = String.fromCharCode(...Array.from({ length: 95 }, (_, index) => 126 - index));
    const tokens = ['a/b+c==', '1|secret', '%41', `${printable}x`];
    const authenticate = ({ token }) => tokens.includes(token) && { name: token, ...ALL };
    const { page } = await openSite(context, { auth: { authenticate } as any });
    for (const token of tokens) {
      const nameWith = async (options) => (await enter('ada', options)).client.name;
      expect(await page.evaluate(nameWith, { transport, token })).toBe(token);
    }
  });

  test("a token route's error page at the first call only delays the client", async (context) => {
    const { page } = await openSite(context);
    const startAfter = async (body, transport) => {
      const answers = [body];
      const token = () => (answers.length > 0 ? answers.pop() : fetchToken('ada'));
      return (await enter('ada', { transport, token })).states();
    };
    for (const body of ['<h1>502</h1>', 'Bad Gateway', '{"error":"bad_gateway"}', '', null]) {
      expect(await page.evaluate(startAfter, body, transport)).toEqual([
        'connecting ERR_TOKEN_UNAVAILABLE',
        'connected',
      ]);
    }
  });
});
