import { randomBytes } from 'node:crypto';
import { describe, expect, onTestFinished, type TestContext, test } from 'vitest';
import { first } from '../cli/serve-support.ts';
import { pairs } from './builds.ts';
import { eventually, serve, tokenFor } from './support.ts';

const host = '127.0.0.1';
const LONG = randomBytes(3 * 1024 * 1024);

describe.each(pairs)('a client of $names.0 and a server of $names.1', ({ builds }) => {
  /** Each end's certificate comes from the other's build. */
  async function meet(context: TestContext, options = {}) {
    const [near, far] = builds(context).map((build) => build.load('sealane'));
    const authority = await near.createCertificateAuthority();
    const security = async (issuer) => ({
      ...(await issuer.issueCertificate(authority, { names: [host] })),
      ca: authority.cert,
    });
    const listener = await far.listen({ ...(await security(near)), host, port: 0, ...options });
    onTestFinished(() => listener.close());
    const { port } = listener;
    const client = await near.connect({ ...(await security(far)), host, port, ...options });
    onTestFinished(() => client.abort());
    const server: any = await first(listener);
    const bothWays = [
      [client, server],
      [server, client],
    ];
    return { client, server, bothWays };
  }

  test('open channels on DTLS over SCTP, rekey during a long message, and close', async (context) => {
    const { client, server, bothWays } = await meet(context);
    for (const [opener, other] of bothWays) {
      const ours = opener.openChannel('orders', { protocol: 'v1' });
      const theirs: any = await first(other.channels());
      expect([theirs.label, theirs.protocol]).toEqual(['orders', 'v1']);
      await Promise.all([ours.send('grüße'), ours.send(''), theirs.send(Uint8Array.of(7))]);
      expect([await theirs.receive(), await theirs.receive()]).toEqual(['grüße', '']);
      expect([...(await ours.receive())]).toEqual([7]);

      async function* withRekey() {
        yield LONG.subarray(0, LONG.length / 2);
        await opener.rekey();
        yield LONG.subarray(LONG.length / 2);
      }
      const [, arrived] = await Promise.all([ours.send(withRekey()), theirs.receive()]);
      expect(LONG.equals(arrived)).toBe(true);
      await ours.close();
      expect(await theirs.receive()).toBeUndefined();
    }
    await eventually(() => [client.stats().rekeys, server.stats().rekeys]).toEqual([2, 2]);
    expect(await Promise.all([client.close(), server.closed])).toEqual([
      { delivered: true },
      { delivered: true },
    ]);
  });

  test.for([
    { mode: 'dtls-sctp', rfc6083: 'never', data: LONG },
    { mode: 'rfc6083', rfc6083: 'only', data: LONG.subarray(0, 16_000) },
  ])('pass bare messages in the mode $mode', async ({ mode, rfc6083, data }, context) => {
    const { bothWays } = await meet(context, { channels: false, rfc6083 });
    for (const [sender, receiver] of bothWays) {
      expect(sender.mode).toBe(mode);
      const [, message]: any[] = await Promise.all([
        sender.send(data, { stream: 3, ppid: 47 }),
        first(receiver.messages()),
      ]);
      expect([message.stream, message.ppid, data.equals(message.data)]).toEqual([3, 47, true]);
    }
  });

  test('meet in a room on stock WebRTC channels', async (context) => {
    const [client, gateway] = builds(context);
    const { url } = await serve(gateway);
    const headers = { authorization: `Bearer ${await tokenFor(client, 'ada')}` };
    const channels = await Promise.all(
      [client, gateway].map(async (build) => {
        const peer = await build.load('sealane').connect(url, { headers });
        onTestFinished(() => peer.abort());
        return peer.openChannel('lobby');
      }),
    );
    const members = async () => (await fetch(`${url}v1/rooms/lobby/members`, { headers })).json();
    await eventually(members).toHaveProperty('members.length', 2);
    await Promise.all([channels[0].send('grüße'), channels[1].send(LONG)]);
    expect(await channels[1].receive()).toBe('grüße');
    expect(LONG.equals(await channels[0].receive())).toBe(true);
  });
});
