import { execFileSync } from 'node:child_process';
import { beforeEach, expect, test } from 'vitest';
import { missingPeer, requireProgram } from '../../../e2e/support/peers.ts';
import { addon, requireAddon, runScene } from './support.ts';

/** A network of its own, with loopback alone. */
const ISOLATED = ['unshare', '--net', 'sh', '-c', 'ip link set lo up && exec "$@"', 'sh'];

beforeEach((context) => {
  requireAddon(context);
  requireProgram(context, 'ip', 'iproute2');
  try {
    execFileSync(ISOLATED[0], [...ISOLATED.slice(1), 'true'], { stdio: 'pipe' });
  } catch {
    missingPeer(context, 'run as root, with the right to make network namespaces');
  }
});

test('a raw socket gets the packets of its own port, whole and in order, and no others', async () => {
  const delivery = { own: [4, 12, 1240, 1240, 60_000], sender: 5001, neighbour: [13], batch: 200 };
  expect(await runScene('rawDelivery', ISOLATED)).toEqual([
    { ...delivery, asked: '127.0.0.2', answeredFrom: '127.0.0.2' },
    { ...delivery, asked: '::1', answeredFrom: '::1' },
  ]);
});

test('a raw socket whose buffer is full waits for room, as a UDP socket does', async () => {
  expect(await runScene('rawSlowLink', ISOLATED)).toEqual([60_000, 60_000]);
});

test('a raw port has one holder, as a UDP port has, until it is closed', async () => {
  expect(await runScene('rawPorts', ISOLATED)).toEqual({
    same: 'EADDRINUSE',
    wildcardOverAddress: 'EADDRINUSE',
    addressUnderWildcard: 'EADDRINUSE',
    otherAddress: 'opened',
    otherFamily: 'opened',
    foreignAddress: 'EADDRNOTAVAIL',
    wildcardAfterFailure: 'opened',
    afterClose: 'opened',
  });
});

test('openRaw and holdName refuse bad arguments', () => {
  expect(() => addon.openRaw('127.0.0.1', 0, () => {})).toThrow('needs a port');
  expect(() => addon.openRaw('localhost', 1, () => {})).toThrow('no IP address');
  expect(() => addon.openRaw('127.0.0.1', 1, undefined as any)).toThrow(TypeError);
  expect(() => addon.holdName(1 as any)).toThrow(TypeError);
  expect(() => addon.holdName('a\0b')).toThrow(RangeError);
  expect(() => addon.holdName('x'.repeat(108))).toThrow(RangeError);
});
