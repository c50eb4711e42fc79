import { randomBytes } from 'node:crypto';
import { backend, type Channel } from '@sealane/runtime';
import { expect, test } from 'vitest';
import { CHANNEL_TYPES } from '../../packages/session/test/scenarios.ts';
import { startForwarder } from './forwarder.ts';
import { call, expectEchoes, join, type StartRemote, signal, untilChannelIs } from './remote.ts';

const withAnotherFingerprint = (sdp: string) =>
  sdp.replace(/(a=fingerprint:\S+ )(..)/g, (_, name, byte) => name + (byte === '00' ? '01' : '00'));

export interface Abilities {
  /** The largest message that it can echo. */
  largest: number;
  /** Those that it can ask for in an OPEN. */
  channelTypes?: typeof CHANNEL_TYPES;
  sendsEmptyMessages?: boolean;
  /** Whether its API tells the type of a channel that we opened. */
  reportsChannelType?: boolean;
  /** Whether it skips a PAD chunk. */
  takesProbes?: boolean;
}

/** Declares the tests that every outside peer must pass. */
export function interopTests(start: StartRemote, abilities: Abilities) {
  const { largest, channelTypes = CHANNEL_TYPES } = abilities;
  const { sendsEmptyMessages = true, reportsChannelType = true, takesProbes = true } = abilities;

  test(`we open all six channel types, and it opens ${channelTypes.length}`, async (context) => {
    const remote = await start(context);
    const { peer, nextChannel } = await join(context, remote);
    for (const [index, type] of CHANNEL_TYPES.entries()) {
      const options = { protocol: 'chat', ...type };
      const ours = peer.openChannel(`ours ${index}`, options);
      await expectEchoes(ours, ['on ours']);
      if (!reportsChannelType) continue;
      expect(await remote('describe', ours.label)).toEqual({
        ...options,
        id: ours.id,
        readyState: 'open',
        maxRetransmits: type.maxRetransmits ?? null,
        maxPacketLifeTime: type.maxPacketLifeTime ?? null,
      });
    }
    for (const [index, type] of channelTypes.entries()) {
      const options = { protocol: 'chat', ...type };
      await remote('open', `theirs ${index}`, JSON.parse(JSON.stringify(options)));
      const theirs = await nextChannel();
      expect(theirs).toMatchObject({ label: `theirs ${index}`, ...options });
      await expectEchoes(theirs, ['on theirs']);
    }
  });

  test(`text, binary and ${largest / 1024} KiB messages come back as they went`, async (context) => {
    const { first } = await join(context, await start(context));
    const large = [randomBytes(largest), 'é'.repeat(largest / 2)];
    await expectEchoes(first, ['héllo 🌊', randomBytes(3), ...large]);
  });

  test.skipIf(!takesProbes || backend().name !== 'native')(
    'it answers a probe, and takes 1500-byte packets (RFC 8899)',
    async (context) => {
      const { peer, first } = await join(context, await start(context));
      do await expectEchoes(first, [randomBytes(16_000)]);
      while (peer.stats().paths[0].maxPacketSize < 1400);
      await expectEchoes(first, [randomBytes(16_000)]);
    },
  );

  if (sendsEmptyMessages) {
    test('empty text and empty binary messages come back as they went', async (context) => {
      const { first } = await join(context, await start(context));
      await expectEchoes(first, ['', new Uint8Array(0)]);
    });
  }

  test('a pre-negotiated channel carries messages', async (context) => {
    const remote = await start(context);
    await remote('open', 'agreed', { negotiated: true, id: 40 });
    const { peer } = await join(context, remote);
    await expectEchoes(peer.openChannel('agreed', { negotiatedId: 40 }), ['hello']);
  });

  test('a channel closes from either side, and the others go on', async (context) => {
    const remote = await start(context);
    const { peer, first, nextChannel } = await join(context, remote);
    const cases: [string, Channel][] = [];
    for (const closer of ['we', 'they']) {
      await remote('open', `theirs, ${closer} close`);
      cases.push(
        [closer, await nextChannel()],
        [closer, peer.openChannel(`ours, ${closer} close`)],
      );
    }
    for (const [closer, channel] of cases) {
      const { label } = channel;
      await expectEchoes(channel, [label]);
      if (closer === 'we') {
        await channel.close();
      } else {
        await remote('closeChannel', label, 'last words');
        expect(await channel.receive()).toBe('last words');
      }
      expect(await channel.closed).toBeUndefined();
      await untilChannelIs(remote, label, 'closed');
    }
    await expectEchoes(first, ['still here']);
  });

  test('its close ends the peer promptly, as a close and no failure', async (context) => {
    const remote = await start(context);
    const { peer } = await join(context, remote);
    await remote('close');
    // Had it gone unnoticed, the code would be ERR_CONSENT_EXPIRED.
    expect([undefined, 'ERR_PEER_CLOSED']).toContain((await peer.closed).error?.code);
  });

  test('our shutdown is acknowledged, and closes its channels', async (context) => {
    const remote = await start(context);
    const { peer } = await join(context, remote);
    expect(await peer.close()).toEqual({ delivered: true });
    await untilChannelIs(remote, 'first', 'closed');
  });

  test("it answers our client's offer, and takes its nomination", async (context) => {
    const peer = await call(context, await start(context));
    await expectEchoes(peer.openChannel('called'), ['hello']);
  });

  test('a wrong fingerprint in its offer is refused', async (context) => {
    const peer = await signal(context, await start(context), { editOffer: withAnotherFingerprint });
    expect((await peer.closed).error?.code).toBe('ERR_FINGERPRINT_MISMATCH');
  });

  test('it is followed when a NAT changes its port while it only receives', async (context) => {
    const forwarder = await startForwarder(context);
    const { peer, first } = await join(context, await start(context), {
      editAnswer: forwarder.route,
    });
    await expectEchoes(first, ['before']);
    const port = forwarder.rebind();
    await expectEchoes(first, ['after']);
    expect(peer.remote?.port).toBe(port);
  });
}
