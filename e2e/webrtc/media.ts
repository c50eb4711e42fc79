import { randomBytes } from 'node:crypto';
import { expect, type TestContext, test } from 'vitest';
import { startForwarder } from './forwarder.ts';
import { type BundlePolicy, expectEchoes, join, type Remote } from './remote.ts';

type StartRemote = (context: TestContext, bundlePolicy: BundlePolicy) => Promise<Remote>;

/** Declares the tests of a peer whose offer has audio and video ahead of its data section. */
export function mediaTests(start: StartRemote, bundlePolicies: readonly BundlePolicy[]) {
  async function startWithMedia(context: TestContext, bundlePolicy: BundlePolicy) {
    const remote = await start(context, bundlePolicy);
    for (const kind of ['audio', 'video', 'video'] as const) await remote('addMedia', kind);
    return remote;
  }

  test.for(bundlePolicies)(
    'connects with media ahead of its data, under %s',
    async (policy, context) => {
      let types: unknown;
      const { first } = await join(context, await startWithMedia(context, policy), {
        editOffer(sdp) {
          types = sdp.match(/(?<=^m=)\w+/gm);
          return sdp;
        },
      });
      expect(types).toEqual(['audio', 'video', 'video', 'application']);
      await expectEchoes(first, ['data only', randomBytes(20_000)]);
    },
  );

  test('media that it sends all the same does no harm', async (context) => {
    const forwarder = await startForwarder(context);
    const warnings: Error[] = [];
    const { peer, first } = await join(context, await startWithMedia(context, 'balanced'), {
      editAnswer: (sdp) => forwarder.route(sdp).replace('a=inactive', 'a=recvonly'),
      onWarning: (warning) => warnings.push(warning),
    });
    do await expectEchoes(first, [randomBytes(2000)]);
    while (forwarder.rtpPackets() < 20);
    await expectEchoes(first, ['still here']);
    expect([peer.stats().packetsDiscarded, warnings]).toEqual([0, []]);
  });
}
