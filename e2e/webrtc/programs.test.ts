import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test, vi } from 'vitest';
import { OutstandingChecks } from '../../packages/webrtc/src/ice/consent.ts';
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

  // To wait out the 30 seconds of consent is left to the simulator.
  test('renews its consent when asked, as it sends no ICE checks while data flows', async (context) => {
    const answers = vi.spyOn(OutstandingChecks.prototype, 'delete');
    context.onTestFinished(() => answers.mockRestore());
    const { first } = await join(context, await pion(context));
    for (; answers.mock.calls.length === 0; await sleep(100)) await expectEchoes(first, ['tick']);
    await expectEchoes(first, ['still here']);
  });

  mediaTests(pion, BUNDLE_POLICIES);
  interopTests(pion, { takesProbes: false, largest: 63 * 1024 });
});
