import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { startApi, tokenFor } from '../../packages/gateway/test/api/support.ts';
import { createApp, PATIENCE } from '../../packages/gateway/test/support.ts';
import { launchBrowser } from '../support/browsers.ts';

const manual = readFileSync(new URL('../../docs/reference/gateway.md', import.meta.url), 'utf8');
const [, example] = /```js\n(.*?)```/s.exec(manual)!;

test("the manual's page, on another origin, exchanges messages with an RFC 6083 node", async (context) => {
  const site = createApp().get('/', (_request, reply) => reply.type('text/html').send('<p>site'));
  const origin = await site.listen({ host: '127.0.0.1', port: 0 });
  const api = await startApi({
    origins: [origin],
    sctp: { rfc6083: 'allow' } as any,
    bareMessages: [{ stream: 1, ppid: 47, label: 'lobby', as: 'text' }],
  });
  const node = await api.connectOver('dtls-sctp', { rfc6083: 'only', channels: false });
  const browser = await launchBrowser(context, 'chromium');
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  const heard: string[] = [];
  page.on('console', (message) => heard.push(message.text()));
  await page.goto(origin);

  await page.evaluate(`(async (gateway, token) => {
    ${example}
    window.channel = channel;
  })('${api.url}', '${await tokenFor('ada')}')`);
  await api.untilMembers('lobby', 2);
  await node.send('from the node', { stream: 1, ppid: 47 });
  await expect.poll(() => heard, PATIENCE).toContain('from the node');
  await page.evaluate(`channel.send('x'.repeat(16385)); channel.send('from the page')`);
  const { stream, ppid, data } = (await node.messages().next()).value;
  expect([stream, ppid, Buffer.from(data).toString()]).toEqual([1, 47, 'from the page']);
  expect(await api.refusals('ERR_MESSAGE_TOO_LARGE')).toBe(1);

  const refusal = await page.evaluate(`new Promise((resolve) => {
    const socket = new WebSocket('${api.url}/v1/socket', ['sealane.v1', 'bearer.forged']);
    socket.onclose = ({ code, reason }) => resolve([code, reason]);
  })`);
  expect(refusal).toEqual([4401, 'ERR_TOKEN_INVALID']);
});
