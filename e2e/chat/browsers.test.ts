import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { makeCertificates, oneLine, run, startDemo } from '../cli/support.ts';
import { BROWSER_NAMES } from '../support/browsers.ts';
import { allowDownloads, makeFile, openChat, PATIENCE, WITHOUT_WEBRTC } from './page.ts';

const SLOW = { timeout: 180_000 };
const MARKUP = '<img src=x onerror=alert(1)><b>bold';

test('Chromium, Firefox and a terminal chat in one room, on DTLS 1.3', SLOW, async (context) => {
  const demo = await startDemo();
  const terminal = await demo.joinRoom('lobby', '--name', 'terminal');
  const chromium = await openChat(context, demo.url, { name: 'ada' });
  const firefox = await openChat(context, demo.url, { name: 'bo', browser: 'firefox' });
  await chromium.shows('#members li', ['ada (you) WebRTC', 'bo WebRTC', 'client DTLS/SCTP']);

  await chromium.type('#message', 'héllo');
  await firefox.shows('#typing', ['ada is typing']);
  expect(await chromium.textsOf('#typing')).toEqual(['']);
  await chromium.page.keyboard.press('Enter');
  await firefox.shows('.text', ['héllo']);
  await firefox.shows('#typing', ['']);
  await firefox.say(MARKUP);
  await terminal.waitFor('stdout', /bo.*\n/);

  await firefox.share(makeFile('notes.txt', 'some notes'));
  await chromium.press('Accept');
  await chromium.shows('.file-status', ['Received']);
  await firefox.shows('.file-status', ['Delivered, and still on offer']);

  // The terminal has seen nothing of the typing marks or the file.
  terminal.child.stdin.end(`${MARKUP} 🌊\n`);
  expect(await terminal.exited).toMatchObject({ code: 0, stdout: `ada: héllo\nbo: ${MARKUP}\n` });
  await firefox.shows('#members li', ['ada WebRTC', 'bo (you) WebRTC']);
  await firefox.shows('.file-status', ['Delivered to ada']);

  for (const { page, shows, textsOf } of [chromium, firefox]) {
    await shows('.text', ['héllo', MARKUP, `terminal: ${MARKUP} 🌊`]);
    expect(await textsOf('.byline .name')).toEqual(['ada', 'bo', 'bo', 'client']);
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
    const plot = () => page.$eval('#plot-line', (path) => path.getAttribute('d'));
    await expect.poll(plot, PATIENCE).toMatch(/^M[\d. ]+h0(L[\d. ]+)*L240\.0 [\d.]+$/);
  }
});

test('markup in a name, a room, a message or a file name stays text, also in the history', async (context) => {
  const demo = await startDemo();
  const room = '<i>a & b</i>/#?%';
  const writer = await openChat(context, demo.url);
  await writer.type('#name', MARKUP);
  await writer.enter('#room', room);
  await writer.shows('.notice', [`You joined ${room}`]);
  const reader = await openChat(context, writer.page.url(), { name: 'bo' });

  await writer.type('#message', `bo: ${MARKUP}`);
  await reader.shows('#typing', [`${MARKUP} is typing`]);
  await writer.page.keyboard.press('Enter');
  await reader.shows('.text', [`bo: ${MARKUP}`]);
  await writer.share(makeFile(`${MARKUP}\u202egpj.exe`, 'x'));

  for (const chat of [writer, reader]) {
    await chat.shows('.file-name', [`${MARKUP}gpj.exe`]);
    expect(await chat.textsOf('.byline .name')).toEqual([MARKUP, MARKUP]);
    expect(await chat.textsOf('#members .name')).toEqual([MARKUP, 'bo']);
    expect(await chat.textsOf('body :is(b, i, img:not(h1 img))')).toEqual([]);
    expect(await chat.page.evaluate('violations')).toEqual([]);
    expect(await chat.page.title()).toBe(`${room} · Sealane`);
  }

  await writer.page.reload();
  await writer.shows('#messages > *', [`${MARKUP} bo: ${MARKUP}`, `You joined ${room}`]);
  expect(await writer.textsOf('.self .name')).toEqual([MARKUP]);
  expect(await writer.textsOf('body :is(b, i, img:not(h1 img))')).toEqual([]);
  await reader.shows('#members .name', [MARKUP, 'bo']);
});

test('a file shows its progress, and is saved as bytes and never as a page', async (context) => {
  const demo = await startDemo();
  const prelude = `
    globalThis.steps = new Set();
    globalThis.types = [];
    new MutationObserver(([{ target }]) => target.checkVisibility() && steps.add(target.position))
      .observe(document, { subtree: true, attributeFilter: ['value'] });
    const { createObjectURL } = URL;
    URL.createObjectURL = (blob) => types.push(blob.type) && createObjectURL(blob);`;
  const sender = await openChat(context, demo.url, { name: 'ada', prelude });
  const receiver = await openChat(context, demo.url, { name: 'bo', prelude });
  const downloads = await allowDownloads(receiver);
  const contents = `<script>alert(1)</script>${randomBytes(2_000_000).toString('hex')}`;

  await sender.share(makeFile('page.html', contents));
  await receiver.shows('.file-facts', ['4.0 MB · Offered']);
  await receiver.press('Accept');
  await sender.shows('.file-status', ['Delivered to bo']);
  for (const { page } of [sender, receiver]) {
    const between = await page.evaluate('[...steps].filter((step) => step > 0 && step < 1).length');
    expect(between).toBeGreaterThan(2);
  }

  await receiver.press('Save');
  await expect.poll(() => readdirSync(downloads), PATIENCE).toEqual(['page.html']);
  const isIntact = () => readFileSync(join(downloads, 'page.html'), 'utf8') === contents;
  await expect.poll(isIntact, PATIENCE).toBe(true);
  expect(await receiver.page.evaluate('types')).toEqual(['application/octet-stream']);
  expect(await receiver.textsOf('a, iframe, object, embed')).toEqual([]);
  expect(receiver.page.url()).toBe(demo.url);
});

test('a file can be declined, withdrawn, and cancelled under way by either side', async (context) => {
  const demo = await startDemo();
  const sender = await openChat(context, demo.url, { name: 'ada' });
  const receiver = await openChat(context, demo.url, { name: 'bo' });
  // The file's second megabyte is never read, so a transfer stays under way.
  await sender.page.evaluate(`{
    const { slice } = Blob.prototype;
    Blob.prototype.slice = function (start, end) {
      return start < 1e6 ? slice.call(this, start, end) : { arrayBuffer: () => new Promise(() => {}) };
    };
  }`);
  const path = makeFile('large.bin', randomBytes(2_000_000));
  const status = '.message:last-of-type .file-status';

  for (const [steps, outcomes] of [
    [[[receiver, 'Decline']], ['Nobody took it', 'Declined']],
    [
      [
        [sender, 'Cancel'],
        [receiver, 'Accept'],
      ],
      ['Cancelled', 'No longer on offer'],
    ],
    [
      [
        [receiver, 'Accept'],
        [sender, 'Cancel', 'Sending'],
      ],
      ['Cancelled', 'No longer on offer'],
    ],
    [
      [
        [receiver, 'Accept'],
        [receiver, 'Cancel', 'Receiving'],
      ],
      ['Nobody took it', 'Cancelled'],
    ],
  ] as const) {
    await sender.share(path);
    await receiver.shows(status, ['Offered']);
    for (const [chat, button, when] of steps) {
      if (when) await chat.shows(status, [when]);
      await chat.press(button);
    }
    await sender.shows(status, [outcomes[0]]);
    await receiver.shows(status, [outcomes[1]]);
  }
});

test('the page shows an outage, keeps what is sent meanwhile, and marks the gap', async (context) => {
  const first = await startDemo();
  const chat = await openChat(context, first.url, { name: 'ada' });
  await chat.say('before');
  await chat.shows('.message .text', ['before']);

  first.child.kill();
  await first.exited;
  await chat.shows('#state', ['Reconnecting…']);
  await chat.shows('#reason', [expect.stringContaining('The connection was lost')]);
  await chat.say('meanwhile');
  await chat.shows('#unsent li', ['Waiting to send: meanwhile']);

  await startDemo(first.stateDir, ['--port', new URL(first.url).port]);
  await chat.shows('#messages :is(.text, .warning)', [
    'before',
    expect.stringContaining('Messages may be missing here'),
    'meanwhile',
  ]);
  await chat.shows('#state, #reason, #unsent li', ['Connected', '']);
});

test('a refused message goes back into the field, and a refused room says why', async (context) => {
  const limits = makeFile(
    'sealane.json',
    '{ "limits": { "maxMessageSize": 70000, "maxRoomNameSize": 32 } }',
  );
  const demo = await startDemo(undefined, ['--config', limits]);
  const chat = await openChat(context, demo.url, { prelude: WITHOUT_WEBRTC });
  async function paste(length: number) {
    await chat.page.keyboard.sendCharacter('x'.repeat(length));
    await chat.page.keyboard.press('Enter');
  }
  await paste(10_005);
  await chat.shows('.excess', [' … and 5 more characters']);
  await paste(70_001);
  await chat.shows('.warning', [expect.stringMatching(/^Not sent: .*70000 bytes/)]);
  expect(await chat.page.$eval('input#message', ({ value }) => value.length)).toBe(70_001);

  await chat.enter('#room', 'x'.repeat(33));
  const refusal = expect.stringMatching(/^The gateway refused: .* 32 bytes/);
  await chat.shows('#state, #reason, #retry:not([hidden])', ['Disconnected', refusal, 'Try again']);
  await chat.enter('#room', 'deck');
  await chat.shows('.notice, #retry:not([hidden])', ['You joined deck']);
});

test.for(BROWSER_NAMES)(
  '%s is refused WebRTC if its offer has a wrong fingerprint, and shows its fallback',
  SLOW,
  async (browser, context) => {
    const demo = await startDemo();
    const prelude = `
    const send = fetch;
    globalThis.fetch = (url, init) =>
      send(url, { ...init, body: init.body?.replace(/sha-256 (..)/, (_, byte) =>
        byte === '00' ? 'sha-256 01' : 'sha-256 00') });`;
    const chat = await openChat(context, demo.url, { browser, name: 'ada', prelude });
    await demo.waitFor('stderr', /ERR_\w*FINGERPRINT/);
    await chat.shows('#reason', [expect.stringContaining('Using a WebSocket')]);
    await chat.shows('#members li, #protocol', ['ada (you) WebSocket', 'WebSocket']);
    await chat.say('through');
    await chat.shows('.message .text', ['through']);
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
