import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { CHANNEL_TYPES } from '../../packages/session/test/scenarios.ts';
import { interopTests } from './interop.ts';
import { expectEchoes, join, nodeDataChannel, signal, werift } from './remote.ts';

describe('node-datachannel', () => {
  test.for(['client', 'server'] as const)(
    'connects on DTLS 1.2 with us as %s',
    async (dtlsRole, context) => {
      const { peer, first } = await join(context, await nodeDataChannel(context), { dtlsRole });
      await expectEchoes(first, ['hello', randomBytes(5000)]);
      expect(peer.security?.version).toBe('1.2');
    },
  );

  test.for(['client', 'server'] as const)(
    'zero checksums flow both ways with us as %s (RFC 9653)',
    async (dtlsRole, context) => {
      const { peer, first } = await join(context, await nodeDataChannel(context), { dtlsRole });
      await expectEchoes(first, [randomBytes(200_000)]);
      const { packetsSent, packetsReceived, checksumsSaved, checksumsComputed } = peer.stats();
      expect(Math.min(packetsSent, packetsReceived)).toBeGreaterThan(150);
      // Only the packets of the handshake need a real one.
      expect(checksumsComputed).toBeLessThan(10);
      expect(checksumsSaved).toBeGreaterThan(packetsSent + packetsReceived - 10);
    },
  );

  interopTests(nodeDataChannel, { largest: 256 * 1024, reportsChannelType: false });
});

describe('werift', () => {
  test('connects on DTLS 1.2 with us as client', async (context) => {
    const { peer, first } = await join(context, await werift(context));
    await expectEchoes(first, ['hello', randomBytes(5000)]);
    expect(peer.security?.version).toBe('1.2');
  });

  // It opens its channels on odd streams even as the DTLS client, and RFC 8832 §6 refuses those.
  test('connects on DTLS 1.2 with us as server, for a pre-negotiated channel', async (context) => {
    const remote = await werift(context);
    await remote('open', 'agreed', { negotiated: true, id: 40 });
    const peer = await signal(context, remote, { dtlsRole: 'server' });
    await expectEchoes(peer.openChannel('agreed', { negotiatedId: 40 }), ['hello']);
    expect(peer.security?.version).toBe('1.2');
  });

  interopTests(werift, {
    takesProbes: false,
    largest: 64 * 1024,
    // Its OPEN says "ordered" for every channel with a limit, and it never sends an empty message.
    channelTypes: CHANNEL_TYPES.filter(
      (type) => type.ordered || (type.maxRetransmits ?? type.maxPacketLifeTime) === undefined,
    ),
    sendsEmptyMessages: false,
  });
});
