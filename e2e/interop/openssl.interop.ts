import { issueCertificate } from '@sealane/runtime';
import { decodePacket } from '@sealane/sctp';
import { describe, expect, test, vi } from 'vitest';
import { authority, GUEST, HOST, upload, useGuest } from './support/guest.ts';
import {
  attempt,
  authsIn,
  exchangeLines,
  meet,
  namesIn,
  openssl,
  ROLES,
} from './support/meeting.ts';

useGuest();

describe.each(ROLES)('openssl s_%s', (role) => {
  test.each([
    { over: 'raw IPv4' },
    { over: 'raw IPv6', ipv6: true },
    { over: 'UDP encapsulation', transport: 'udp' as const },
  ])('over $over: mutual certificates, messages, and our clean close', async (network) => {
    const { peer, linux } = await meet({ role, program: openssl(), ...network });
    expect(peer).toMatchObject({ mode: 'rfc6083', maxMessageSize: 16_384 });
    expect(peer.identity).toMatchObject({ kind: 'certificate', name: 'linux.example' });
    expect(peer.security?.version).toBe('1.2');
    await linux.waitFor(/depth=0 CN = sealane.example\nverify return:1/);
    await exchangeLines(peer, linux, 'hello');

    expect(await peer.close()).toEqual({ delivered: true });
    await linux.waitFor(role === 'server' ? /^DONE/m : /^closed/m);
  });

  test('works with RSA certificates on both sides', async () => {
    const [ours, theirs] = await Promise.all(
      [['sealane.example', HOST], [GUEST]].map((names) =>
        issueCertificate(authority, { names, keyType: 'rsa' }),
      ),
    );
    await upload('rsa.pem', theirs.key + theirs.cert);
    const program = openssl('', '-cert rsa.pem -CAfile ca.pem');
    const { peer, linux } = await meet({ role, program, options: ours });
    expect(peer.security?.cipherSuite).toContain('ECDHE_RSA');
    await exchangeLines(peer, linux, 'hello');
  });

  test('renegotiates when it likes, and both sides move to the next key', async () => {
    const { peer, linux, packets } = await meet({ role, program: openssl() });
    await exchangeLines(peer, linux, 'before');
    linux.input.write(role === 'server' ? 'r\n' : 'R\n');
    await vi.waitFor(() => expect(peer.stats().rekeys).toBe(1), { timeout: 45_000 });
    await exchangeLines(peer, linux, 'after');
    expect([packets.in, packets.out].map((each) => authsIn(each).at(-1)?.keyId)).toEqual([2, 2]);
  });

  test('renegotiates when we ask, twice', async () => {
    const program = openssl(role === 'server' ? '-client_renegotiation' : '');
    const { peer, linux, packets } = await meet({ role, program });
    for (const word of ['second', 'third']) {
      await peer.rekey();
      await exchangeLines(peer, linux, word);
    }
    expect([packets.in, packets.out].map((each) => authsIn(each).at(-1)?.keyId)).toEqual([3, 3]);
  });

  test('renegotiates when its first message and ours cross', async () => {
    let onData = () => {};
    const options = {
      onPacket: ({ direction, sctp }) => {
        const { chunks } = decodePacket(Uint8Array.from(sctp));
        if (direction === 'in' && namesIn([chunks]).includes('DATA')) onData();
      },
    };
    const program = openssl(role === 'server' ? '-client_renegotiation' : '');
    const { peer, linux } = await meet({ role, program, options });
    await exchangeLines(peer, linux, 'before');
    // A packet is shown before it is handled, so we ask without knowing that it has.
    await new Promise((resolve) => {
      onData = () => {
        onData = () => {};
        resolve(peer.rekey());
      };
      linux.input.write(role === 'server' ? 'r\n' : 'R\n');
    });
    await exchangeLines(peer, linux, 'after');
  });

  test('with -sctp_label_bug works with our option (scenario 14)', async () => {
    const options = { rfc6083LabelBug: true };
    const { peer, linux } = await meet({ role, program: openssl('-sctp_label_bug'), options });
    await exchangeLines(peer, linux, 'hello');
  });

  test('with -sctp_label_bug and without our option, the error names it (scenario 14)', async () => {
    const { outcome, linux } = await attempt({ role, program: openssl('-sctp_label_bug') });
    // A client's Finished is under the old key, so only its first message shows the mismatch.
    linux.input.write('hello\n');
    const error = outcome instanceof Error ? outcome : (await outcome.closed).error;
    expect(error?.code).toBe('ERR_RFC6083_LABEL_MISMATCH');
    expect(error?.message).toMatch(/label.?bug/i);
  });

  test('is refused under "never", before any DTLS', async () => {
    const options = { rfc6083: undefined };

    const { outcome, linux, packets } = await attempt({ role, program: openssl(), options });
    if (role === 'client') expect(await linux.exited).toBe(1);
    else expect(outcome).toMatchObject({ message: expect.stringMatching(/rfc.?6083/i) });
    expect(namesIn(packets.out)).toContain('ABORT');
    expect(namesIn(packets.out)).not.toContain('DATA');
  });

  test('is refused with a certificate that we do not trust', async () => {
    const options = { ca: undefined, pins: ['00'.repeat(32)] };
    const { outcome, linux } = await attempt({ role, program: openssl(), options });
    expect(outcome).toMatchObject({ code: expect.stringMatching(/^ERR_CERTIFICATE/) });
    await linux.waitFor(/alert/);
  });
});

test('s_server refuses to renegotiate by default, and the association stays up', async () => {
  const { peer, linux } = await meet({ role: 'server', program: openssl() });
  await expect(peer.rekey()).rejects.toMatchObject({ code: 'ERR_RFC6083_REKEY_REFUSED' });
  await exchangeLines(peer, linux, 'hello');
});

test('s_client closes cleanly at the end of its input', async () => {
  const { peer, linux } = await meet({ role: 'client', program: openssl() });
  await exchangeLines(peer, linux, 'hello');
  linux.input.end();
  expect(await peer.closed).toEqual({ delivered: true });
  expect(await linux.exited).toBe(0);
});

describe('s_client without a certificate', () => {
  const anonymous = { role: 'client' as const, program: openssl('', '-CAfile ca.pem') };

  test('is refused', async () => {
    const { outcome } = await attempt(anonymous);
    expect(outcome).toMatchObject({ message: expect.stringContaining('certificate') });
  });

  test('is marked as anonymous where the operator lets it in', async () => {
    const { peer, linux } = await meet({ ...anonymous, options: { rfc6083AllowAnonymous: true } });
    expect(peer.identity.kind).toBe('anonymous');
    await exchangeLines(peer, linux, 'hello');
  });
});
