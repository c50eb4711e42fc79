import { execFileSync } from 'node:child_process';
import { appendFileSync, cpSync, existsSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { demoOf, LOCAL, root } from '../cli/support.ts';
import { temporaryFolder } from '../support/folders.ts';
import { type Started, start } from '../support/processes.ts';

const timeout = 300_000;
/** A user's shell has none of what npm and Vitest set for this process. */
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(npm_|VITEST)/.test(name)),
  ),
  PATH: process.env.PATH?.replaceAll(`${join(root, 'node_modules/.bin')}:`, ''),
  npm_config_prefer_offline: 'true',
};

async function succeed(cwd: string, program: string, ...args: string[]) {
  const { code, stdout, stderr } = await start(program, args, { cwd, env }).exited;
  expect(code, stdout + stderr).toBe(0);
  return stdout;
}

/** What a clone would hold if the work tree were committed now. */
function freshClone() {
  const clone = join(temporaryFolder(), 'a clone');
  const listed = execFileSync('git', ['ls-files', '-zco', '--exclude-standard'], { cwd: root });
  for (const path of listed.toString().split('\0').filter(Boolean)) {
    if (existsSync(join(root, path))) cpSync(join(root, path), join(clone, path));
  }
  return clone;
}

async function expectWorkingDemo(server: Started) {
  const demo = await demoOf(server, timeout);
  expect(await (await fetch(demo.url)).text()).toContain('<title>Sealane');
  expect(await (await fetch(`${demo.url}main.js`)).text()).toContain('RTCPeerConnection');

  const [reader, writer] = [0, 1].map(() =>
    start('sh', ['-c', `exec ${demo.joinCommand}`], { cwd: '/', env }),
  );
  await reader.waitFor('stderr', /joined/);
  writer.child.stdin.end('hello\n');
  await reader.waitFor('stdout', /^hello\n$/);

  demo.child.kill('SIGTERM');
  expect((await demo.exited).code).toBe(0);
}

async function expectWorkingInstall(specifier: string) {
  const cwd = temporaryFolder();
  writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }');
  await succeed(cwd, 'npm', 'install', specifier, '@types/node@20', '@types/ws@8');
  const installed = readdirSync(join(cwd, 'node_modules/sealane'), { recursive: true }).map(String);
  expect(installed.filter((path) => /^(?!node_modules).*(?<!\.d)\.ts$/.test(path))).toEqual([]);

  await expectWorkingDemo(
    start('node_modules/.bin/sealane', ['serve', '--demo', ...LOCAL], { cwd, env }),
  );

  cpSync(join(root, 'e2e/package/consumer.ts'), join(cwd, 'consumer.ts'));
  const strict =
    '--strict --skipLibCheck false --module nodenext --target es2023 --lib es2023 --types node';
  await succeed(cwd, join(root, 'node_modules/.bin/tsc'), ...strict.split(' '), 'consumer.ts');
  expect(JSON.parse(await succeed(cwd, process.execPath, 'consumer.js'))).toEqual({
    reply: 'CHESS',
    heard: ['ada', 7],
    firstChunkType: 1,
    sharedErrorClass: true,
    checksum: 0xe3069283,
    dtls: 'function',
  });

  // A web project has the DOM's types and not Node's, and its bundler follows the exports.
  cpSync(join(root, 'e2e/package/page.ts'), join(cwd, 'page.ts'));
  const web = '--strict --skipLibCheck false --module preserve --lib es2022,dom --noEmit';
  await succeed(cwd, join(root, 'node_modules/.bin/tsc'), ...web.split(' '), 'page.ts');
  const bundler = join(root, 'node_modules/.bin/esbuild');
  const bundle = await succeed(cwd, bundler, 'page.ts', '--bundle', '--minify', '--format=esm');
  expect(bundle).toContain('createDataChannel');
  expect(gzipSync(bundle).length).toBeLessThan(10_000);
}

test('npm start works in a fresh clone, takes flags and signals, and rebuilds only when stale', {
  timeout,
}, async () => {
  const cwd = freshClone();
  await expectWorkingDemo(start('npm', ['start', '--', ...LOCAL], { cwd, env }));

  const builtAt = () => statSync(join(cwd, 'dist/sealane.js')).mtimeMs;
  const first = builtAt();
  await succeed(cwd, 'npm', 'start', '--', '--help');
  expect(builtAt()).toBe(first);
  appendFileSync(join(cwd, 'apps/cli/src/main.ts'), "console.log('edited');\n");
  expect(await succeed(cwd, 'npm', 'start', '--', '--help')).toContain('edited');
});

test('npm test works in a fresh clone, and passes a path on', { timeout }, async () => {
  const output = await succeed(
    freshClone(),
    'npm',
    'test',
    '--',
    '--no-color',
    'cli/test/arguments',
  );
  expect(output).toMatch(/Test Files +1 passed \(1\)/);
});

test('the tarball installs, with a working demo and typed imports', { timeout }, async () => {
  const clone = freshClone();
  const [{ filename }] = JSON.parse(await succeed(clone, 'npm', 'pack', '--json'));
  await expectWorkingInstall(join(clone, filename));
});

test('a git URL installs, with a working demo and typed imports', { timeout }, async () => {
  const clone = freshClone();
  const author = [
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@localhost',
    '-c',
    'commit.gpgsign=false',
  ];
  await succeed(clone, 'git', 'init');
  await succeed(clone, 'git', 'add', '.');
  await succeed(clone, 'git', ...author, 'commit', '-qm', 'Snapshot');
  await expectWorkingInstall(`git+${pathToFileURL(clone)}`);
});
