import { execFileSync } from 'node:child_process';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { GUEST, HOST, inGuest, useGuest } from './support/guest.ts';
import { authsIn, echoPeer, expectEcho, meet, namesIn, ROLES } from './support/meeting.ts';

useGuest();

const HMAC = { sha1: 1, sha256: 3 };
const hmacsIn = (packets) => [...new Set(authsIn(packets).map((auth) => auth.hmacIdentifier))];

describe.each(ROLES)("a %s on OpenSSL's BIO_dgram_sctp", (role) => {
  const program = echoPeer('-d linux');

  test.each(['raw', 'udp'] as const)(
    'echoes 1 and 16384 bytes on several streams, over %s',
    async (transport) => {
      const { peer, linux, packets } = await meet({ role, program, transport });
      expect(peer.streamCount).toBe(16);
      for (const stream of [0, 1, 7, 15]) {
        const terms = { stream, ppid: 47 + stream, ordered: stream !== 7 };
        await expectEcho(peer, linux, 1, terms);
        await expectEcho(peer, linux, 16_384, terms);
      }
      expect(hmacsIn(packets.out)).toEqual([HMAC.sha1]);
    },
  );

  test('stays up after a message of 16385 bytes is refused', async () => {
    const { peer, linux } = await meet({ role, program });
    const refusal = { code: 'ERR_MESSAGE_TOO_LARGE' };
    await expect(peer.send(Buffer.alloc(16_385))).rejects.toMatchObject(refusal);
    await expectEcho(peer, linux, 100);
  });

  test('loses nothing when we renegotiate in the midst of traffic', async () => {
    const { peer } = await meet({ role, program });
    const texts = Array.from({ length: 60 }, (_, index) => `message ${index}`);
    const echoes: string[] = [];
    const reading = (async () => {
      for await (const { data } of peer.messages()) {
        if (echoes.push(Buffer.from(data).toString()) === texts.length) break;
      }
    })();
    for (const text of texts.slice(0, 30)) await peer.send(text, { stream: 1 });
    const rekeyed = peer.rekey();
    for (const text of texts.slice(30)) await peer.send(text, { stream: 1 });
    await Promise.all([rekeyed, reading]);
    expect(echoes).toEqual(texts);
  });

  test.each(['we begin', 'it begins'])(
    'closes with close_notify each way and SHUTDOWN when %s',
    async (who) => {
      const closing = echoPeer(`-d linux ${who === 'it begins' ? '-n 1' : ''}`);
      const { peer, linux, packets } = await meet({ role, program: closing });
      await expectEcho(peer, linux, 100);
      if (who === 'we begin') void peer.close();
      expect(await peer.closed).toEqual({ delivered: true });
      expect(await linux.exited).toBe(0);
      expect(namesIn([...packets.in, ...packets.out])).not.toContain('ABORT');
    },
  );

  test('accepts our HMAC-SHA-256 with every chunk authenticated', async () => {
    const { peer, linux, packets } = await meet({ role, program: echoPeer('-d linux -a') });
    await expectEcho(peer, linux, 16_384, { stream: 3 });
    // The kernel drops a SACK or a SHUTDOWN whose AUTH is missing or wrong, and could not close.
    expect(await peer.close()).toEqual({ delivered: true });
    expect(await linux.exited).toBe(0);

    expect([hmacsIn(packets.out), hmacsIn(packets.in)]).toEqual([[HMAC.sha256], [HMAC.sha256]]);
    const bare = packets.out.filter((chunks) => chunks[0].name !== 'AUTH');
    expect(namesIn(bare).filter((name) => !/^INIT|SHUTDOWN COMPLETE/.test(name))).toEqual([]);
    expect(namesIn(packets.out)).toContain('SACK');
  });
});

test('a multihomed association with the kernel outlives the loss of its first link', async () => {
  const [secondHost, secondGuest] = ['198.51.100.1', '198.51.100.2'];
  const ip = (words: string) => execFileSync('ip', words.split(' '));
  ip(`address add ${secondHost}/24 dev tap1`);
  await inGuest(`ip address add ${secondGuest}/24 dev eth1 && ip link set eth1 up`);
  onTestFinished(async () => {
    ip('address flush dev tap1');
    await inGuest('ip address flush dev eth1 && ip link set eth1 down');
  });

  const { peer, linux } = await meet({
    role: 'client',
    program: (role, _host, port) => echoPeer('-d linux')(role, secondHost, port),
    options: { host: [secondHost, HOST] },
  });
  const activeHosts = () =>
    peer.stats().paths.flatMap(({ state, remoteHost }) => (state === 'active' ? [remoteHost] : []));
  await vi.waitFor(() => expect(activeHosts().sort()).toEqual([GUEST, secondGuest]), 30_000);
  // Linux sends no data to an address of ours before a heartbeat has confirmed it.
  await vi.waitFor(async () => {
    expect(await inGuest('cat /proc/net/sctp/remaddr')).toMatch(new RegExp(`^${HOST} .* 2$`, 'm'));
  }, 30_000);

  ip('link set tap1 down');
  onTestFinished(() => void ip('link set tap1 up'));
  await expectEcho(peer, linux, 1000);
  expect(peer.stats().paths.find(({ current }) => current)?.remoteHost).toBe(GUEST);
});

test('a kernel with SCTP shows it where we look before opening a raw socket', async () => {
  expect(await inGuest('cat /proc/net/protocols')).toMatch(/^SCTP/m);
});
