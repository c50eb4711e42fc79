import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { NativeAead, NativeMac, NativeMask } from '../src/index.ts';
import { addon, requireAddon } from './support.ts';

beforeEach(requireAddon);

const bytes = (length: number) => new Uint8Array(length);
const aead = () => addon.createAead('aes-128-gcm', bytes(16));
const mask = () => addon.createMask('aes-128-gcm', bytes(16));
const mac = () => addon.createMac('sha256', bytes(16));

function socket() {
  const handle = addon.openUdp('server', '127.0.0.1', 0, true, () => {});
  onTestFinished(() => addon.destroy(handle));
  return handle;
}

/** Fills all 64 runs with one that takes the last 90 bytes of the buffer. */
function sendingToItself(handle: number) {
  const runs = new Int32Array(addon.socketMemory().runsOut);
  runs.set([10, 90, 30]);
  addon.ownPath(handle, new Uint8Array(runs.buffer, 12, 40));
  for (let run = 1; run < 64; run++) runs.copyWithin(run * 13, 0, 13);
  return [handle, bytes(100), 64] as [number, Uint8Array, number];
}

/** A good call of each function. Every range in it ends exactly where its buffer does. */
const GOOD_CALLS: Record<string, () => unknown[]> = {
  destroy: () => [aead()],
  createAead: () => ['aes-256-gcm', bytes(32)],
  seal: () => [aead(), bytes(12), bytes(5), bytes(126), 10, 100],
  open: () => [aead(), bytes(12), bytes(5), bytes(126), 10, 100],
  createMask: () => ['chacha20-poly1305', bytes(32)],
  computeMask: () => [mask(), bytes(100), 84],
  createMac: () => ['sha1', bytes(3)],
  computeMac: () => [mac(), bytes(110), 10, 100, bytes(100), 68],
  hash: () => ['sha384', bytes(3), bytes(100), 52],
  hmac: () => ['sha512', bytes(3), bytes(3), bytes(100), 36],
  createKeyShare: () => ['P-256', bytes(65)],
  deriveSecret: () => [addon.createKeyShare('X25519', bytes(32)), bytes(32).fill(9), bytes(40), 8],
  readP256Key: () => [bytes(300), bytes(65)],
  verifyP256: () => [bytes(65), 'sha256', bytes(3), bytes(70)],
  crc32c: () => [bytes(111), 10, 101, 2 ** 32 - 1],
  crc32cByTable: () => [bytes(111), 10, 101, 2 ** 32 - 1],
  openUdp: () => ['connected', '127.0.0.1', 65_535, true, () => {}],
  socketMemory: () => [],
  send: () => sendingToItself(socket()),
  formatHost: () => [bytes(16), 2 ** 32 - 1],
  parsePath: () => ['::1', 65_535, bytes(40)],
  ownPath: () => [socket(), bytes(40)],
};

const NEVER_GOOD = [undefined, null, {}, [], 1n, Symbol(), new ArrayBuffer(200), Object(1)];
const OTHER_VIEWS = [Uint16Array, Int8Array, Float64Array].map((View) => new View(200));

function badValuesFor(good: unknown): unknown[] {
  if (good instanceof Uint8Array) return [...OTHER_VIEWS, new DataView(good.buffer), 'text', 1];
  if (typeof good === 'string') return ['', `${good}\0`, `${good}x`, good.repeat(100), 1];
  if (typeof good !== 'number') return [1, 'true'];
  // One more is past the end of a buffer. The next handle may be a live one, so that is left out.
  const isHandle = good >= 2 ** 22 && good < 2 ** 30;
  const tooLarge = [isHandle ? 0 : good + 1, 2 ** 32, 2 ** 32 + good, Number.POSITIVE_INFINITY];
  return [-1, good + 0.5, Number.NaN, `${good}`, ...tooLarge];
}

const REFUSED = {
  code: expect.stringMatching(/^ERR_(INVALID_ARG_TYPE|OUT_OF_RANGE|INVALID_STATE)$/),
};
const STALE = expect.objectContaining({ code: 'ERR_INVALID_STATE' });

test('every function of the addon is in this file, or in raw.test.ts', () => {
  expect(Object.keys(addon).sort()).toEqual(
    [...Object.keys(GOOD_CALLS), 'openRaw', 'holdName'].sort(),
  );
});

describe.each(Object.keys(GOOD_CALLS))('%s', (name) => {
  test('takes a call at the limits, and refuses each argument made bad or left out', () => {
    const call = (args: unknown[]) => (addon as any)[name](...args);
    const good = GOOD_CALLS[name]();
    for (const [index, value] of good.entries()) {
      for (const bad of [...NEVER_GOOD, ...badValuesFor(value)]) {
        const what = `argument ${index + 1} as ${String(bad).slice(0, 20)}`;
        expect(() => call(good.with(index, bad)), what).toThrow(expect.objectContaining(REFUSED));
      }
      expect(() => call(good.slice(0, index))).toThrow(expect.objectContaining(REFUSED));
    }
    const result = call(good);
    if (name === 'openUdp') addon.destroy(result);
  });
});

test('keys, nonces and addresses of another length are refused', () => {
  for (const length of [0, 11, 15, 17, 24, 33]) {
    for (const algorithm of ['aes-128-gcm', 'aes-256-gcm', 'chacha20-poly1305']) {
      expect(() => addon.createAead(algorithm, bytes(length))).toThrow(RangeError);
      expect(() => addon.createMask(algorithm, bytes(length))).toThrow(RangeError);
    }
    expect(() => addon.seal(aead(), bytes(length), bytes(0), bytes(16), 0, 0)).toThrow(RangeError);
    expect(() => addon.formatHost(bytes(length), 0)).toThrow(RangeError);
    expect(() => addon.parsePath('::1', 1, bytes(length))).toThrow(RangeError);
  }
});

test('an offset and a length whose sum wraps are refused', () => {
  for (const large of [2 ** 31 - 1, 2 ** 32 - 1]) {
    expect(() => addon.crc32c(bytes(100), large, large, 0)).toThrow(RangeError);
    expect(() => addon.seal(aead(), bytes(12), bytes(0), bytes(99), 1, large)).toThrow(RangeError);
  }
});

test('a buffer that has been transferred away is empty', () => {
  const buffer = bytes(1000);
  structuredClone(buffer.buffer, { transfer: [buffer.buffer] });
  expect(() => addon.crc32c(buffer, 0, 1000, 0)).toThrow(RangeError);
  expect(addon.crc32c(buffer, 0, 0, 0)).toBe(0);
});

test('a handle of one kind is no use as another', () => {
  expect(() => addon.seal(mask(), bytes(12), bytes(0), bytes(16), 0, 0)).toThrow(STALE);
  expect(() => addon.computeMask(aead(), bytes(16), 0)).toThrow(STALE);
  expect(() => addon.computeMac(socket(), bytes(1), 0, 1, bytes(32), 0)).toThrow(STALE);
  expect(() => addon.send(mac(), bytes(1), 0)).toThrow(STALE);
});

test('a destroyed handle stays dead when its place is taken', () => {
  const old = mask();
  addon.destroy(old);
  const fresh = mask();
  expect(() => addon.computeMask(old, bytes(16), 0)).toThrow(STALE);
  expect(() => addon.destroy(old)).toThrow(STALE);
  // AES-128 of a zero block under a zero key begins 66e9.
  expect(addon.computeMask(fresh, bytes(16), 0)).toBe(0x66e9);
});

test('a context may be destroyed twice, and is no use afterwards', () => {
  const cipher = new NativeAead(addon, 'aes-128-gcm', bytes(16));
  const masker = new NativeMask(addon, 'aes-128-gcm', bytes(16));
  const signer = new NativeMac(addon, 'sha256', bytes(16), 32);
  for (const context of [cipher, masker, signer, cipher, masker, signer]) context.destroy();
  expect(() => cipher.seal(bytes(12), bytes(0), bytes(16), 0, 0)).toThrow(STALE);
  expect(() => cipher.open(bytes(12), bytes(0), bytes(16), 0, 0)).toThrow(STALE);
  expect(() => masker.compute(bytes(16), 0)).toThrow(STALE);
  expect(() => signer.compute(bytes(1), 0, 1, bytes(32), 0)).toThrow(STALE);
});

test('a run that lies outside its buffer, or has a bad size or port, is refused', () => {
  const runs = new Int32Array(addon.socketMemory().runsOut);
  const faultsByField = [[11, -1], [91, 0, -1], [0, 65_536, -1], [65_536]];
  for (const [field, faults] of faultsByField.entries()) {
    for (const fault of faults) {
      const call = sendingToItself(socket());
      runs[63 * 13 + field] = fault;
      expect(() => addon.send(...call)).toThrow(RangeError);
    }
  }
  expect(addon.send(...sendingToItself(socket()))).toBe(64 * 90);
});
