import { X509Certificate } from 'node:crypto';
import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { prepareState, readState } from '../src/state.ts';

const DAY = 86_400_000;
let parent: string;
let folder: string;

beforeEach(async () => {
  parent = mkdtempSync(join(tmpdir(), 'sealane-'));
  folder = join(parent, 'state');
  await prepareState(folder, []);
});

afterEach(() => {
  vi.useRealTimers();
  rmSync(parent, { recursive: true });
});

const read = (name: string) => readFileSync(join(folder, name), 'utf8');

async function filesChangedBy(start: () => Promise<void>) {
  const before = readdirSync(folder).map((name) => [name, read(name)]);
  await start();
  return before.filter(([name, text]) => read(name) !== text).map(([name]) => name);
}

test('a new folder is private, records its format, and is reused as it is', async () => {
  const modeOf = (name: string) => statSync(join(folder, name)).mode & 0o777;
  expect(['.', 'ca.key', 'server.key', 'client.key'].map(modeOf)).toEqual([
    0o700, 0o600, 0o600, 0o600,
  ]);
  expect(readdirSync(folder)).toHaveLength(7);
  expect(JSON.parse(read('state.json'))).toEqual({ format: 1 });
  expect(await filesChangedBy(() => prepareState(folder, []))).toEqual([]);
});

test('expired certificates are renewed under the same CA, and with it once it expires', async () => {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 400 * DAY });
  const leaves = ['client.key', 'client.pem', 'server.key', 'server.pem'];
  expect(await filesChangedBy(() => prepareState(folder, []))).toEqual(leaves);
  vi.setSystemTime(Date.now() + 4000 * DAY);
  expect(await filesChangedBy(() => prepareState(folder, []))).toEqual([
    'ca.key',
    'ca.pem',
    ...leaves,
  ]);
});

test('a pair that a crash left half replaced is made again', async () => {
  writeFileSync(join(folder, 'client.key'), read('server.key'));
  expect(await filesChangedBy(() => prepareState(folder, []))).toEqual([
    'client.key',
    'client.pem',
  ]);
});

test("a new host is added to the server's certificate", async () => {
  await prepareState(folder, ['gateway.example']);
  expect(new X509Certificate(read('server.pem')).subjectAltName).toContain('DNS:gateway.example');
});

test("a folder of someone's own certificates is never written to", async () => {
  rmSync(join(folder, 'state.json'));
  expect(await filesChangedBy(() => prepareState(folder, ['gateway.example']))).toEqual([]);
  expect(readdirSync(folder)).not.toContain('state.json');
});

test('a folder from a newer release is refused', async () => {
  writeFileSync(join(folder, 'state.json'), '{"format":2}');
  await expect(prepareState(folder, [])).rejects.toThrow('newer Sealane');
  expect(() => readState(folder, 'client')).toThrow('newer Sealane');
});

test('gateways that start at once on a new folder read the same certificates', async () => {
  const shared = join(folder, 'shared');
  const start = () => prepareState(shared, []).then(() => readState(shared, 'server'));
  const [first, ...others] = await Promise.all([start(), start(), start()]);
  expect(others).toEqual([first, first]);
});

test('a lock that a crash left behind is taken over', async () => {
  mkdirSync(join(folder, 'lock'));
  utimesSync(join(folder, 'lock'), 0, 0);
  await prepareState(folder, []);
  expect(readdirSync(folder)).not.toContain('lock');
});
