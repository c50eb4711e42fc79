import { expect, test } from 'vitest';
import { PATIENCE } from '../../packages/gateway/test/support.ts';
import { openSite } from '../sdk/support.ts';
import { bindUdp, LOOPBACK } from '../support/sockets.ts';

const WARNING = 40;

test('with a wrong announce, the log says why an SDK client fell back, as soon as it does', async (context) => {
  const deadEnd = await bindUdp();
  const announce = [`${LOOPBACK}:${deadEnd.address().port}`];
  // Our own timeout says the same, but the SDK has deleted its peer long before.
  const { page, api } = await openSite(context, { webrtc: { announce, connectTimeout: 600_000 } });
  expect(await page.evaluate(`enter('ada').then(({ client }) => client.transport)`)).toBe(
    'websocket',
  );
  await expect
    .poll(() => api.logs.filter(({ level }) => level >= WARNING), PATIENCE)
    .toMatchObject([
      {
        msg: 'peer failed to connect',
        reason: expect.stringMatching(/^the client gave up connecting: no ICE check arrived/),
      },
    ]);
});
