import { sealane as gateway } from '@sealane/gateway';
import { connect } from '@sealane/runtime';
import Fastify from 'fastify';
import { expect, onTestFinished, test, vi } from 'vitest';
import { HOST, nextPort, security, startInGuest, useGuest } from './support/guest.ts';
import { first, openssl } from './support/meeting.ts';

useGuest();

test('a room joins s_client with a WebRTC peer', async () => {
  const port = nextPort();
  const app = Fastify();
  onTestFinished(() => app.close());
  await app.register(gateway, {
    auth: { anonymous: true },
    webrtc: { host: '127.0.0.1' },
    sctp: { ...security, host: HOST, port, transport: 'raw', rfc6083: 'allow' },
    bareMessages: [{ label: 'lobby', stream: 0, ppid: 0, as: 'text' }],
  });
  const url = await app.listen({ host: '127.0.0.1', port: 0 });
  const peer = await connect(url);
  onTestFinished(() => peer.abort());
  const channel = peer.openChannel('lobby');
  await vi.waitFor(async () => {
    expect((await app.inject('/v1/rooms/lobby/members')).body).toContain('webrtc');
  }, 30_000);

  const linux = startInGuest(openssl()('client', HOST, port));
  linux.input.write('hello from Linux\n');
  expect(await first(channel)).toBe('hello from Linux\n');
  await channel.send('hello from WebRTC\n');
  await linux.waitFor('hello from WebRTC\n');
});
