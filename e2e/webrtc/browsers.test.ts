import { randomBytes } from 'node:crypto';
import { Association, decodePacket } from '@sealane/sctp';
import type { Browser } from 'puppeteer-core';
import { afterAll, describe, expect, type TestContext, test, vi } from 'vitest';
import { BROWSER_NAMES, launchBrowser } from '../support/browsers.ts';
import { interopTests } from './interop.ts';
import { mediaTests } from './media.ts';
import {
  BUNDLE_POLICIES,
  type BundlePolicy,
  call,
  expectEchoes,
  inBrowser,
  join,
  type StartRemote,
} from './remote.ts';

describe.each(BROWSER_NAMES)('%s', (name) => {
  let browser: Browser | undefined;
  afterAll(() => browser?.close());

  async function start(context: TestContext, bundlePolicy?: BundlePolicy) {
    browser ??= await launchBrowser(context, name);
    return inBrowser(context, browser, bundlePolicy);
  }

  test.for([
    ['1.3', 'client', 'FEFC'],
    ['1.3', 'server', 'FEFC'],
    ['1.2', 'client', 'FEFD'],
    ['1.2', 'server', 'FEFD'],
  ] as const)('connects on DTLS %s with us as %s', async ([version, dtlsRole, onWire], context) => {
    const remote = await start(context);
    const dtlsVersions = version === '1.2' ? [version] : undefined;
    const { peer, first } = await join(context, remote, { dtlsRole, dtlsVersions });
    await expectEchoes(first, ['hello', randomBytes(5000)]);

    expect(await remote('transportStats')).toEqual({
      tlsVersion: onWire,
      dtlsRole: dtlsRole === 'client' ? 'server' : 'client',
      dtlsCipher: peer.security?.cipherSuite,
    });
    const group = version === '1.3' ? 'X25519MLKEM768' : 'X25519';
    expect(peer.security).toMatchObject({ version, group });
    // Browsers do not announce zero checksums, and stall if they are sent one.
    expect(peer.stats().checksumsSaved).toBe(0);
  });

  mediaTests(start, BUNDLE_POLICIES);
  interopTests(start, { largest: 256 * 1024 });

  if (name === 'firefox') testInterleaving(start);
});

describe('chromium with I-DATA and SNAP', () => {
  const args = [
    '--force-fieldtrials=WebRTC-DataChannelMessageInterleaving/Enabled/',
    '--enable-features=WebRtcSctpSnap',
  ];
  let browser: Browser | undefined;
  afterAll(() => browser?.close());

  async function start(context: TestContext) {
    browser ??= await launchBrowser(context, 'chromium', { args });
    return inBrowser(context, browser);
  }

  /** The names of the chunks that reach our SCTP from now on. */
  function watchChunks(context: TestContext) {
    const names = new Set<string>();
    const { handlePacket } = Association.prototype;
    const spy = vi.spyOn(Association.prototype, 'handlePacket').mockImplementation(function (
      packet,
      ...rest
    ) {
      for (const { name } of decodePacket(packet).chunks) names.add(name);
      handlePacket.call(this, packet, ...rest);
    });
    context.onTestFinished(() => spy.mockRestore());
    return names;
  }

  test.for(['client', 'server', 'offerer'] as const)(
    'needs no SCTP handshake, and sends I-DATA, with us as %s',
    async (role, context) => {
      const remote = await start(context);
      const names = watchChunks(context);
      const channel =
        role === 'offerer'
          ? (await call(context, remote)).openChannel('called')
          : (await join(context, remote, { dtlsRole: role })).first;
      await expectEchoes(channel, ['hello', randomBytes(200_000)]);
      expect([...names].filter((name) => /INIT|COOKIE|DATA/.test(name))).toEqual(['I-DATA']);
    },
  );

  test('takes a small message in the middle of a large one', async (context) => {
    const { peer, first } = await join(context, await start(context));
    const small = peer.openChannel('small');
    await expectEchoes(small, ['ready']);
    const large = randomBytes(256 * 1024);
    void first.send(large);
    await expectEchoes(small, ['overtakes']);
    expect(first.stats().messagesReceived).toBe(0);
    expect(large.equals((await first.receive()) as Uint8Array)).toBe(true);
  });
});

function testInterleaving(start: StartRemote) {
  test('a small message overtakes a large one (I-DATA)', async (context) => {
    const { peer, first } = await join(context, await start(context));
    const small = peer.openChannel('small');
    await expectEchoes(small, ['ready']);

    // Once part of the large echo is here, plain DATA would let nothing else pass until its end.
    const size = 4 * 1024 * 1024;
    await first.send(new Uint8Array(size));
    const echo = (await first.messageStreams().next()).value;
    let received = 0;
    const reading = (async () => {
      for await (const part of echo) received += part.length;
    })();
    await expectEchoes(small, ['overtakes']);
    expect(first.stats().bytesReceived).toBeLessThan(size);
    await reading;
    expect(received).toBe(size);
  });
}
