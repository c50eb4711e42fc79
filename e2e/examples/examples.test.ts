import { randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import type { Page } from 'puppeteer-core';
import { expect, test } from 'vitest';
import { command, root } from '../cli/support.ts';
import { temporaryFolder } from '../support/folders.ts';
import { newPage } from '../support/pages.ts';
import { start } from '../support/processes.ts';
import { freeTcpPorts, freeUdpPort } from '../support/sockets.ts';

const PATIENCE = { timeout: 30_000, interval: 50 };

/** Every block of code that names its file in its first line. */
const BLOCKS = new Map(
  ['README.md', 'docs/examples.md'].flatMap((path) =>
    Array.from(
      readFileSync(join(root, path), 'utf8').matchAll(
        /^```\w+\n((?:\/\/|#) ([\w-]+\.\w+).*?)^```/gms,
      ),
      ([, code, name]) => [name, code],
    ),
  ),
);

/** A project with the examples in it. Only their ports change, and that they keep to loopback. */
async function makeProject() {
  const cwd = temporaryFolder();
  const port = String((await freeTcpPorts(1))[0]);
  const sctpPort = String(await freeUdpPort());
  mkdirSync(join(cwd, 'node_modules/.bin'), { recursive: true });
  symlinkSync(root, join(cwd, 'node_modules/sealane'));
  symlinkSync(join(root, 'node_modules/fastify'), join(cwd, 'node_modules/fastify'));
  symlinkSync(command, join(cwd, 'node_modules/.bin/sealane'));
  writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }');
  for (const [name, code] of BLOCKS) {
    const local = code
      .replace('register(sealane, {', "$& webrtc: { host: '127.0.0.1' },")
      .replace('sctp: {', "$& host: '127.0.0.1',")
      .replace('port: 8080', `port: ${port}`)
      .replace('port: 9899', `port: ${sctpPort}`);
    writeFileSync(join(cwd, name), local);
  }

  const url = `http://localhost:${port}`;
  // Offline, npx runs the linked command or none.
  const settings = {
    SEALANE_JWT_SECRET: randomBytes(32).toString('hex'),
    npm_config_offline: 'true',
  };
  const run = (program: string, file: string) =>
    start(program, [file], { cwd, env: { ...process.env, ...settings } });
  async function serve(file: string) {
    const server = run(process.execPath, file);
    const status = () =>
      fetch(`${url}/healthz`).then(
        ({ status }) => status,
        () => server.text('stderr'),
      );
    await expect.poll(status, PATIENCE).toBe(200);
  }
  return { cwd, url, run, serve };
}

function shows(page: Page, text: string) {
  return expect.poll(() => page.$eval('pre', (pre) => pre.textContent), PATIENCE).toBe(text);
}

test("the README's room is ten lines or fewer on each side, and is closed without a token", async (context) => {
  for (const name of ['server.js', 'page.js']) {
    expect(BLOCKS.get(name)!.trimEnd().split('\n').length).toBeLessThanOrEqual(10);
  }
  const { cwd, url, serve } = await makeProject();
  await serve('server.js');
  const { outputFiles } = await build({
    entryPoints: [join(cwd, 'page.js')],
    bundle: true,
    format: 'esm',
    write: false,
  });

  async function visit() {
    const page = await newPage(context);
    const logged: string[] = [];
    page.on('console', (message) => message.type() === 'log' && logged.push(message.text()));
    await page.goto(`${url}/healthz`);
    await page.addScriptTag({ type: 'module', content: outputFiles[0].text });
    return logged;
  }
  const first = await visit();
  await expect.poll(() => first, PATIENCE).toEqual(['ada: hello']);
  const second = await visit();
  const both = ['ada: hello', 'ada: hello'];
  await expect.poll(() => [first, second], PATIENCE).toEqual([both, both]);
  expect((await fetch(`${url}/v1/rooms/lobby/members`)).status).toBe(401);
});

test('the game moves each player on the server, and shows both to both', async (context) => {
  const { url, serve } = await makeProject();
  await serve('game-server.js');
  const ada = await newPage(context);
  await ada.goto(`${url}/?name=ada`);
  await shows(ada, 'ada at 0');
  for (const key of ['ArrowRight', 'x', 'ArrowRight'] as const) await ada.keyboard.press(key);

  const bo = await newPage(context);
  await bo.goto(`${url}/?name=bo`);
  await shows(bo, 'ada at 2\nbo at 0');
  await bo.keyboard.press('ArrowLeft');
  await shows(ada, 'ada at 2\nbo at -1');
  await bo.close();
  await shows(ada, 'ada at 2');
});

test('the service on DTLS over SCTP answers a page, under the name of its certificate', async (context) => {
  const { url, run, serve } = await makeProject();
  expect(await run('sh', 'certificates.sh').exited).toMatchObject({ code: 0 });
  await serve('gateway.js');
  await run(process.execPath, 'kitchen.js').waitFor('stdout', /taking orders/);
  const page = await newPage(context);
  await page.goto(url);
  await shows(page, 'kitchen.example: tea is ready\n');
});
