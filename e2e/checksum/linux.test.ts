import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { negotiateTcpChecksum, sealTcpSegment, verifyTcpSegment } from '@sealane/checksum';
import { expect, it, type TestContext, vi } from 'vitest';
import {
  ACK,
  ALTERNATES,
  FAMILIES,
  FIN,
  headerLengthOf,
  hex,
  mssOption,
  STANDARD,
  SYN,
  segmentOf,
} from '../../packages/checksum/test/support/segments.ts';
import { createNamespaces } from '../networks/namespaces.ts';
import { temporaryFolder } from '../support/folders.ts';
import { missingPeer, requireProgram } from '../support/peers.ts';
import { ipPacketOf, segmentIn } from './ip.ts';

const CASES = FAMILIES.flatMap(([family, addresses]) =>
  ALTERNATES.map((offer) => ({ family, addresses, offer })),
);
const dataOf = (segment: Buffer) => segment.subarray(headerLengthOf(segment));

/** The kernel's TCP, in a namespace of its own, which only our packets reach. */
async function startLinux(context: TestContext, addresses) {
  const compiler = requireProgram(context, 'cc', 'build-essential');
  if (!existsSync('/dev/net/tun')) missingPeer(context, 'provide /dev/net/tun');
  const { far } = createNamespaces(context, []);
  const program = join(temporaryFolder(), 'tun-echo');
  execFileSync(compiler, ['-pthread', '-o', program, join(import.meta.dirname, 'tun-echo.c')]);
  const peer = far.start([program]);
  await peer.waitFor('stderr', /ready/);
  far.ip('link set lo up');
  far.ip('link set tun0 mtu 9000 up');
  far.ip('address add 10.0.0.2/24 dev tun0');
  far.ip('address add fd00::2/64 nodad dev tun0');
  // The kernel finishes adding an IPv6 address in the background.
  await vi.waitFor(
    () => expect(String(far.ip('-6 route show table local'))).toContain('fd00::2'),
    30_000,
  );

  const received = () =>
    peer
      .text('stdout')
      .split('\n')
      .slice(0, -1)
      .flatMap((line) => segmentIn(Buffer.from(line, 'hex')) ?? []);
  return {
    received,
    send(fields, checksum) {
      const segment = sealTcpSegment(segmentOf(fields), { ...addresses, checksum });
      peer.child.stdin.write(`${hex(ipPacketOf(segment, addresses))}\n`);
      return segment;
    },
    waitFor: (matches: (segment: Buffer) => unknown) =>
      vi.waitUntil(() => received().find(matches), { timeout: 30_000, interval: 10 }),
  };
}

it.for(CASES)(
  'Linux accepts a SYN that offers $offer over $family, and we fall back (RFC 1146)',
  async ({ addresses, offer }, context) => {
    const linux = await startLinux(context, addresses);

    const syn = linux.send({ flags: SYN, sequence: 999, options: mssOption(8940) }, offer);
    const synAck = await linux.waitFor((segment) => segment[13] === (SYN | ACK));
    expect(synAck.readUint32BE(8)).toBe(1000);
    expect(negotiateTcpChecksum(syn, syn)).toEqual(offer);
    const checksum = negotiateTcpChecksum(syn, synAck);
    expect(checksum).toEqual(STANDARD);

    const acknowledged = synAck.readUint32BE(4) + 1;
    const data = 'an odd number of bytes.'.repeat(101);
    linux.send({ sequence: 1000, acknowledged }, checksum);
    // Had we not fallen back: Linux must drop this, or it would echo these bytes instead.
    linux.send({ sequence: 1000, acknowledged, data: 'not understood' }, offer);
    linux.send({ sequence: 1000, acknowledged, data }, checksum);
    const echo = await linux.waitFor((segment) => dataOf(segment).length > 0);
    expect(dataOf(echo).toString()).toBe(data);

    const end = { sequence: 1000 + data.length, acknowledged: acknowledged + data.length };
    linux.send({ flags: FIN | ACK, ...end }, checksum);
    await linux.waitFor((segment) => segment[13] & FIN);

    const inbound = { source: addresses.destination, destination: addresses.source, checksum };
    for (const segment of linux.received()) {
      expect(verifyTcpSegment(segment, inbound)).toEqual({
        action: 'accept',
        algorithm: 'internet',
      });
    }
  },
);
