import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import {
  afterAll,
  beforeEach,
  describe,
  expect,
  onTestFinished,
  type TestContext,
  test,
  vi,
} from 'vitest';
import { missingPeer, requireProgram } from '../../../e2e/support/peers.ts';
import { compile } from '../compiler.js';
import { loadAddon } from '../src/index.ts';
import { requireAddon, runScene } from './support.ts';

beforeEach(requireAddon);

test('a worker may end in any way with keys and a socket open, and frees the port', async () => {
  expect(await runScene('workers')).toEqual({
    idles: 'ended',
    spins: 'ended',
    exits: 'ended',
    closes: 'ended',
    throws: 'from the listener',
  });
});

test('what a receiver throws is an uncaught exception, and the socket goes on', async () => {
  expect(await runScene('throwingReceiver')).toEqual(['0', '1']);
});

test("a socket's listener is its async resource, and keeps its context through a collection", async () => {
  expect(await runScene('asyncContext')).toEqual({ isListener: true, store: 'of the opener' });
});

test('each context is freed once, by destroy or else when it is collected', async () => {
  expect(await runScene('collectedContexts')).toBe(100);
});

describe('with stand-ins for the system', () => {
  let binary: string | undefined;
  afterAll(() => binary && rmSync(dirname(binary), { recursive: true }));

  function build() {
    if (binary) return binary;
    binary = join(mkdtempSync(join(tmpdir(), 'sealane-')), 'stand-ins.node');
    const wraps = '-Wl,--wrap=sendmmsg,--wrap=uv_version,--wrap=OPENSSL_version_major';
    compile(binary, ['-O0', wraps, fileURLToPath(new URL('stand-ins.c', import.meta.url))]);
    return binary;
  }

  test('a socket stops using GSO when the device refuses it, and loses nothing', async () => {
    for (const error of [constants.errno.EIO, constants.errno.EINVAL]) {
      const env = { SEALANE_TEST_ADDON: build(), REFUSAL: `${error}` };
      expect(await runScene('refusedOffload', [], env)).toEqual([...Array(20).keys()]);
    }
  });

  test.each(['libuv', 'OpenSSL'])('it does not load with another major version of %s', (name) => {
    vi.stubEnv('UPGRADED', name);
    onTestFinished(() => void vi.unstubAllEnvs());
    expect(loadAddon(build())).toEqual({
      reason: `does not load (it was built for another major version of ${name})`,
      canBeBuilt: true,
    });
  });
});

describe('in a network namespace', () => {
  function inNamespace(context: TestContext, scene: string) {
    const prefix = [requireProgram(context, 'unshare', 'util-linux'), '--map-root-user', '--net'];
    requireProgram(context, 'tc', 'iproute2');
    if (spawnSync(prefix[0], [...prefix.slice(1), 'true']).status !== 0) {
      missingPeer(context, 'allow this user to make user and network namespaces');
    }
    return runScene(scene, prefix);
  }

  test('a datagram over the MTU is lost, not fragmented, and GSO stays on', async (context) => {
    const expected = { lengths: [100, 1200, 1200, 1200], runs: 2 };
    expect(await inNamespace(context, 'smallMtu')).toEqual([expected, expected]);
  });

  test('an IPv6 wildcard answers from the address that was asked, zone included', async (context) => {
    expect(await inNamespace(context, 'ipv6Addresses')).toEqual([
      { local: 'fd00::2', remote: 'fd00::1', answeredFrom: 'fd00::2' },
      { local: 'fe80::1%lo', remote: 'fe80::1%lo', answeredFrom: 'fe80::1%lo' },
    ]);
  });

  test('behind a slow link, datagrams wait in order up to a bound', async (context) => {
    const { arrivedShare, ...rest } = await inNamespace(context, 'slowLink');
    expect(rest).toEqual({ hasStalled: true, isInOrder: true, isIntact: true });
    expect(arrivedShare).toBeGreaterThan(0.04);
    expect(arrivedShare).toBeLessThan(0.95);
  });
});
