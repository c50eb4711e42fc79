import type { Browser } from 'puppeteer-core';
import { afterAll, expect, type TestContext, test } from 'vitest';
import { makeCertificates, oneLine, run, startDemo } from '../cli/support.ts';
import { BROWSER_NAMES, type BrowserName, launchBrowser } from '../support/browsers.ts';
import { openChat } from './page.ts';

const SLOW = { timeout: 180_000 };
const browsers: Partial<Record<BrowserName, Browser>> = {};

afterAll(() => Promise.all(Object.values(browsers).map((browser) => browser.close())));

async function visit(context: TestContext, name: BrowserName, url: string, prelude?: string) {
  browsers[name] ??= await launchBrowser(context, name);
  return openChat(browsers[name], url, prelude);
}

test('Chromium, Firefox and a terminal chat in one room, on DTLS 1.3', SLOW, async (context) => {
  const demo = await startDemo();
  const terminal = await demo.joinRoom('lobby', '--name', 'terminal');
  const pages = [];
  for (const name of BROWSER_NAMES) {
    const chat = await visit(context, name, demo.url);
    await chat.shows('#state', ['Connected']);
    await chat.enter('#name', name);
    pages.push(chat);
  }

  const markup = '<img src=x onerror=alert(1)><b>bold</b>';
  const said = ['chromium: héllo', `firefox: ${markup}`, `terminal: ${markup} 🌊`];
  await pages[0].say('héllo');
  await pages[1].shows('.bubble', said.slice(0, 1));
  await pages[1].say(markup);
  await terminal.waitFor('stdout', /firefox.*\n/);
  terminal.child.stdin.end(`${markup} 🌊\n`);
  expect(await terminal.exited).toMatchObject({ code: 0, stdout: `${said[0]}\n${said[1]}\n` });

  for (const { page, shows, textsOf } of pages) {
    await shows('.bubble', said);
    expect(await textsOf('#messages img, #messages b')).toEqual([]);
    expect(await page.evaluate('violations')).toEqual([]);

    const transport: any = await page.evaluate(`connection.getStats().then((report) =>
      [...report.values()].find(({ type }) => type === 'transport'))`);
    expect(transport.tlsVersion).toBe('FEFC');
    await shows('dd', [
      'DTLS 1.3',
      transport.dtlsCipher,
      'X25519MLKEM768',
      expect.stringMatching(/^\d+\.\d ms$/),
    ]);
  }
});

test('the page changes rooms, and reconnects after the gateway restarts', SLOW, async (context) => {
  const first = await startDemo();
  const chat = await visit(context, 'chromium', first.url);
  const room = '<i>a & b</i>/#?%';
  await chat.enter('#room', room);
  await chat.shows('.notice', [`You joined ${room}`]);
  await chat.page.reload();
  await chat.shows('.notice', [`You joined ${room}`]);

  first.child.kill();
  await first.exited;
  await chat.shows('#state', ['Disconnected']);
  await chat.say('kept for later');
  await chat.page.click('#reconnect');
  await chat.shows('#reason', [expect.stringContaining('cannot be reached')]);

  const second = await startDemo(first.stateDir, ['--port', new URL(first.url).port]);
  const terminal = await second.joinRoom(room);
  await chat.page.click('#reconnect');
  await chat.shows('#state', ['Connected']);
  await chat.page.keyboard.press('Enter');
  await terminal.waitFor('stdout', /^guest-\d+: kept for later\n$/);
});

test.for(BROWSER_NAMES)(
  '%s is refused if its offer has a wrong fingerprint',
  SLOW,
  async (name, context) => {
    const demo = await startDemo();
    const alterOffer = `
    const send = fetch;
    globalThis.fetch = (url, init) =>
      send(url, { ...init, body: init.body?.replace(/sha-256 (..)/, (_, byte) =>
        byte === '00' ? 'sha-256 01' : 'sha-256 00') });`;
    const chat = await visit(context, name, demo.url, alterOffer);
    await chat.shows('#state', ['Disconnected']);
    expect(await chat.textsOf('.notice')).toEqual([]);
    await demo.waitFor('stderr', /ERR_\w*FINGERPRINT/);
  },
);

test('a terminal with a certificate from another CA is refused, and is not heard', async () => {
  const [demo, other] = [await startDemo(), await makeCertificates()];
  const reader = await demo.joinRoom();
  const flags = [
    '--gateway',
    demo.gateway,
    '--ca',
    `${demo.stateDir}/ca.pem`,
    ...other.own('client'),
  ];
  const { code, stderr } = await run(['chat', 'lobby', ...flags], 'intruder\n');
  expect(stderr).toMatch(oneLine('(certificate|unknown_ca)'));
  expect(code).toBe(1);
  await demo.waitFor('stderr', /ERR_CERTIFICATE_UNTRUSTED/);

  await run(['chat', 'lobby', ...demo.chatFlags], 'member\n');
  await reader.waitFor('stdout', /^member\n$/);
});
