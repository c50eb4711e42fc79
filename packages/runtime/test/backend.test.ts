import { type Addon, loadAddon } from '@sealane/native';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { requireAddon } from '../../native/test/support.ts';
import { chooseBackend } from '../src/backend/choice.ts';
import { backend } from '../src/index.ts';
import { localAddresses } from '../src/net/addresses.ts';
import { platform } from '../src/platform.ts';
import { connectTo, first, startListener, webRtcPair } from './support/pairs.ts';

test('each test project runs on the back end that it is named after', (context) => {
  if (process.env.SEALANE_NATIVE !== '0') requireAddon(context);
  const expected = process.env.SEALANE_NATIVE === '0' ? 'fallback' : 'native';
  expect(backend().name).toBe(expected);
  expect(platform.crypto.name).toBe(expected === 'native' ? 'native' : 'node');
});

describe('the choice', () => {
  test('SEALANE_NATIVE=0 does not even load the addon', () => {
    const load = vi.fn();
    expect(chooseBackend({ SEALANE_NATIVE: '0' }, load)).toMatchObject({
      name: 'fallback',
      description: expect.stringContaining('SEALANE_NATIVE=0'),
    });
    expect(load).not.toHaveBeenCalled();
  });

  test.runIf(process.platform === 'linux')('a missing addon is named, with the cure', () => {
    expect(chooseBackend({}, () => loadAddon('./absent.node'))).toMatchObject({
      name: 'fallback',
      description: expect.stringMatching(/has not been built.*npx sealane build-native/),
    });
  });

  test.for([
    [undefined, true],
    ['0', false],
  ] as const)('SEALANE_OFFLOAD=%s opens sockets with offload %s', async ([value, on], context) => {
    requireAddon(context);
    const addon = loadAddon().addon as Addon;
    const openUdp = vi.fn(addon.openUdp);
    const chosen = chooseBackend({ SEALANE_OFFLOAD: value }, () => ({
      addon: { ...addon, openUdp },
    }));
    await (await chosen.sockets.listen('127.0.0.1', 0)).close();
    expect(openUdp.mock.calls.map((call) => call[3])).toEqual([on]);
  });
});

describe('on either back end', () => {
  test.for([
    [undefined, localAddresses()],
    ['0.0.0.0', localAddresses().filter((host) => !host.includes(':'))],
    ['localhost', ['127.0.0.1', '::1']],
  ] as const)(
    'a listener on %s names real addresses, never a wildcard',
    async ([host, addresses]) => {
      expect((await startListener({ host })).addresses).toEqual(addresses);
    },
  );

  test('a port in use fails in one line, with the cause', async () => {
    const holder = await platform.sockets.listen('::1', 0);
    onTestFinished(() => holder.close());
    await expect(platform.sockets.listen(undefined, holder.port)).rejects.toMatchObject({
      code: 'ERR_ADDRESS_IN_USE',
      cause: { code: 'EADDRINUSE' },
    });
    await (await platform.sockets.listen('127.0.0.1', holder.port)).close();
  });

  test.for([true, false])('zeroChecksum: %s decides whether checksums are saved', async (on) => {
    const { client, server } = await webRtcPair({ server: { zeroChecksum: on } });
    await client.openChannel('a').send('hello');
    expect(await (await first(server.channels())).receive()).toBe('hello');
    expect([client, server].map((peer) => peer.stats().checksumsSaved > 0)).toEqual([on, on]);
  });
});

test('with the addon, a listener on every address answers from 127.0.0.2 too', async (context) => {
  context.skip(backend().name !== 'native', 'the fallback binds only the listed addresses');
  const listener = await startListener({ host: undefined });
  const peer = await connectTo(listener.port, { host: '127.0.0.2', servername: 'localhost' });
  expect(peer.remote?.host).toBe('127.0.0.2');
});
