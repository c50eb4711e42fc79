import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, test } from 'vitest';
import { requireAddon } from '../../packages/native/test/support.ts';
import { LOCAL, oneLine, root } from '../cli/support.ts';
import { temporaryFolder } from '../support/folders.ts';
import { start } from '../support/processes.ts';

const timeout = 300_000;
const NO_COMPILER = { CC: 'no-such-compiler' };

// Where the checkout's own addon does not build, neither will these.
beforeEach(requireAddon);

/** Installs the packed checkout in a new project. */
async function install(flags: string[], settings = {}) {
  const cwd = temporaryFolder();
  const inherited = Object.entries(process.env).filter(([name]) => !/^(npm_|SEALANE_)/.test(name));
  const begin = (program: string, args: string[], extra = {}) =>
    start(program, args, { cwd, env: { ...Object.fromEntries(inherited), ...extra } });
  const sealane = (args: string[], extra = {}) => begin('node_modules/.bin/sealane', args, extra);

  writeFileSync(join(cwd, 'package.json'), '{}');
  const packed = await begin('npm', ['pack', '--json', '--ignore-scripts', root]).exited;
  const [{ filename }] = JSON.parse(packed.stdout);
  const args = ['install', '--prefer-offline', ...flags, `./${filename}`];
  const { code, stderr } = await begin('npm', args, settings).exited;
  expect(code, stderr).toBe(0);

  async function startUpLine() {
    const server = sealane(['serve', '--demo', ...LOCAL]);
    const [line] = await server.waitFor('stdout', /^Running on .*$/m);
    server.child.kill();
    await server.exited;
    return line;
  }
  return { cwd, sealane, startUpLine };
}

test('an install that may run scripts builds the addon', { timeout }, async () => {
  const { cwd, startUpLine } = await install(['--dangerously-allow-all-scripts']);
  expect(await startUpLine()).toMatch(/on the native addon.*SEALANE_NATIVE=0/);

  writeFileSync(join(cwd, 'node_modules/sealane/packages/native/build/sealane.node'), 'damaged');
  expect(await startUpLine()).toMatch(/fallback.*does not load.*npx sealane build-native/);
});

test('without a compiler the install succeeds, on the fallback', { timeout }, async () => {
  const { sealane, startUpLine } = await install(['--dangerously-allow-all-scripts'], NO_COMPILER);
  expect(await startUpLine()).toMatch(/fallback.*npx sealane build-native/);

  for (const [settings, words] of [
    [NO_COMPILER, 'no C compiler'],
    [{ npm_config_nodedir: temporaryFolder() }, "Node's headers"],
  ] as const) {
    expect(await sealane(['build-native'], settings).exited).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(oneLine(words)),
    });
  }
});

test('without scripts, the command that the log names builds it later', { timeout }, async () => {
  const { sealane, startUpLine } = await install(['--ignore-scripts']);
  expect(await startUpLine()).toMatch(/fallback.*has not been built.*npx sealane build-native/);
  expect((await sealane(['build-native']).exited).code).toBe(0);
  expect(await startUpLine()).toMatch(/on the native addon/);
});
