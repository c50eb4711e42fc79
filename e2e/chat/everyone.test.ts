// The programs here are those of the guide, unchanged.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, type TestContext, test } from 'vitest';
import { startApi, tokenFor } from '../../packages/gateway/test/api/support.ts';
import { demoOf, LOCAL, root, sealane } from '../cli/support.ts';
import { temporaryFolder } from '../support/folders.ts';
import { start } from '../support/processes.ts';
import { buildWithPion, MAY_COMPILE, requireAiortc } from '../webrtc/programs.ts';
import { openChat, PATIENCE } from './page.ts';

const GUIDE = readFileSync(join(root, 'docs/guide/python-and-go.md'), 'utf8');

const codeIn = (language: string) =>
  new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'ms').exec(GUIDE)![1];

async function startExample(
  context: TestContext,
  name: 'aiortc' | 'pion',
  url: string,
  TOKEN = '',
) {
  const [program, ...args] =
    name === 'aiortc'
      ? [requireAiortc(context), '-c', codeIn('python')]
      : [await buildWithPion(context, codeIn('go'))];
  // The environment is bare, so that no proxy takes the offer off this machine.
  return start(program, [...args, url, 'lobby'], { env: { TOKEN } });
}

test(
  'npm start serves Chromium, Firefox, a terminal, aiortc and pion in one room',
  MAY_COMPILE,
  async (context) => {
    const stateDir = temporaryFolder();
    const server = start('npm', ['start', '--', ...LOCAL, '--state-dir', stateDir], { cwd: root });
    const { url, gateway } = await demoOf(server, 120_000);
    const programs = {
      terminal: sealane(['chat', 'lobby', '--gateway', gateway, '--state-dir', stateDir]),
      aiortc: await startExample(context, 'aiortc', url),
      pion: await startExample(context, 'pion', url),
    };
    const pages = {
      chromium: await openChat(context, url, { name: 'chromium' }),
      firefox: await openChat(context, url, { name: 'firefox', browser: 'firefox' }),
    };
    const transports = async () =>
      (await pages.chromium.textsOf('#members li')).map((text) => text?.split(' ').at(-1)).sort();
    await expect.poll(transports, PATIENCE).toEqual(['DTLS/SCTP', ...Array(4).fill('WebRTC')]);

    for (const [name, { child }] of Object.entries(programs))
      child.stdin.write(`héllo from ${name}\n`);
    for (const [name, { say }] of Object.entries(pages)) await say(`héllo from ${name}`);

    const everyone = [...Object.keys(programs), ...Object.keys(pages)].sort();
    const speakersIn = (text: string) => text.match(/(?<=héllo from )\w+/g)?.sort();
    for (const [name, { text }] of Object.entries(programs)) {
      const others = everyone.filter((other) => other !== name);
      await expect.poll(() => speakersIn(text('stdout')), PATIENCE).toEqual(others);
    }
    for (const { textsOf } of Object.values(pages)) {
      const heard = async () => speakersIn((await textsOf('.text')).join('\n'));
      await expect.poll(heard, PATIENCE).toEqual(everyone);
    }
  },
);

test.for(['aiortc', 'pion'] as const)(
  "the guide's %s program needs its token, and leaves when its input ends",
  MAY_COMPILE,
  async (name, context) => {
    const api = await startApi();
    const refused = await (await startExample(context, name, api.url)).exited;
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('"code":"ERR_') });

    const listener = (await api.browse(await tokenFor('bo'))).openChannel('lobby');
    await api.untilMembers('lobby', 1);
    const example = await startExample(context, name, api.url, await tokenFor('ada'));
    const lines = Array.from({ length: 50 }, (_, index) => `${index}`.padEnd(500, '.'));
    example.child.stdin.write(`${lines.join('\n')}\n`);
    for (const line of lines) expect(await listener.receive()).toBe(line);
    example.child.stdin.end();
    expect(await example.exited).toMatchObject({ code: 0 });
    await api.untilMembers('lobby', 1);
  },
);
