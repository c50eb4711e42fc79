import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished, type TestContext } from 'vitest';
import type { GatewayOptions } from '../../packages/gateway/src/index.ts';
import { startApi, tokenFor } from '../../packages/gateway/test/api/support.ts';
import { createApp } from '../../packages/gateway/test/support.ts';
import { root } from '../cli/support.ts';
import type { BrowserName } from '../support/browsers.ts';
import { startNetwork } from '../support/network.ts';
import { newPage } from '../support/pages.ts';

export const TRANSPORTS = ['webrtc', 'websocket'] as const;

const SCRIPTS = { '/client.js': 'dist/client.js', '/in-page.js': 'e2e/sdk/in-page.js' };

type Options = Partial<GatewayOptions> & { browser?: BrowserName };

/** An application's site, which has the built SDK and signs tokens, and a gateway beside it. */
export async function openSite(context: TestContext, { browser, ...options }: Options = {}) {
  const site = createApp();
  site.get('/', (_request, reply) =>
    reply.type('text/html').send('<script type="module" src="/in-page.js"></script>'),
  );
  for (const [path, file] of Object.entries(SCRIPTS)) {
    site.get(path, (_request, reply) =>
      reply.type('text/javascript').send(readFileSync(join(root, file))),
    );
  }
  site.post('/token', ({ body }) => {
    const { sub, ...rights } = JSON.parse(body as string);
    return tokenFor(sub, rights);
  });
  const origin = await site.listen({ host: '127.0.0.1', port: 0 });
  const api = await startApi({ origins: [origin], ...options });

  const page = await newPage(context, browser);
  await page.goto(origin);
  await page.evaluate(`void (globalThis.gateway = '${api.url}')`);
  onTestFinished(() => page.evaluate(() => closeAll()));
  return { api, origin, page };
}

/** `gateway` in the page, and all WebRTC, go through the network. `api.url` goes round it. */
export async function openSiteBehindNetwork(context: TestContext, options: Options = {}) {
  const network = await startNetwork();
  const site = await openSite(context, { ...options, webrtc: { announce: [network.candidate] } });
  network.leadTo(site.api.url, site.api.app.sealane.webrtcPort);
  await site.page.evaluate(`void (gateway = '${network.url}')`);
  return { ...site, network };
}

export function upTo(count: number) {
  return Array.from({ length: count }, (_, index) => index);
}
