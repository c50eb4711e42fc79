import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { interopTests } from './interop.ts';
import { mediaTests } from './media.ts';
import { aiortc, MAY_COMPILE, pion } from './programs.ts';
import { BUNDLE_POLICIES, expectEchoes, join, signal } from './remote.ts';

describe('aiortc', () => {
  test('connects on DTLS 1.2 with us as client', async (context) => {
    const { peer, first } = await join(context, await aiortc(context));
    await expectEchoes(first, ['hello', randomBytes(5000)]);
    expect(peer.security?.version).toBe('1.2');
  });

  // As an offerer it opens its channels on odd streams in either role, as werift does.
  test('connects on DTLS 1.2 with us as server, for a pre-negotiated channel', async (context) => {
    const remote = await aiortc(context);
    await remote('open', 'agreed', { negotiated: true, id: 40 });
    const peer = await signal(context, remote, { dtlsRole: 'server' });
    await expectEchoes(peer.openChannel('agreed', { negotiatedId: 40 }), ['hello']);
    expect(peer.security?.version).toBe('1.2');
  });

  mediaTests(aiortc, ['balanced']);
  interopTests(aiortc, { takesProbes: false, largest: 64 * 1024 });
});

describe('pion', MAY_COMPILE, () => {
  test.for(['client', 'server'] as const)(
    'connects on DTLS 1.2 with us as %s, and with real checksums',
    async (dtlsRole, context) => {
      const { peer, first } = await join(context, await pion(context), { dtlsRole });
      await expectEchoes(first, ['hello', randomBytes(5000)]);
      expect(peer.security?.version).toBe('1.2');
      expect(peer.stats().checksumsSaved).toBe(0);
    },
  );

  test('stays for longer than consent lasts, though it sends no ICE checks while data flows', async (context) => {
    const { peer, first } = await join(context, await pion(context));
    for (const end = performance.now() + 33_000; performance.now() < end; await sleep(100)) {
      await expectEchoes(first, ['tick']);
    }
    expect(peer.state).toBe('connected');
  });

  mediaTests(pion, BUNDLE_POLICIES);
  interopTests(pion, { takesProbes: false, largest: 63 * 1024 });
});
