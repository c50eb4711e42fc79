import { readdirSync } from 'node:fs';
import { expect, type TestContext, test } from 'vitest';
import { startDemo } from '../cli/support.ts';
import { allowDownloads, type Chat, makeFile, openChat, PATIENCE, WITHOUT_WEBRTC } from './page.ts';

/** What has the focus, as a screen reader would announce it. */
async function focusOf({ page }: Chat) {
  const root = await page.evaluateHandle('document.activeElement');
  const node = await page.accessibility.snapshot({ root: root as any, interestingOnly: false });
  const outline = await page.evaluate('getComputedStyle(document.activeElement).outlineStyle');
  return `${node?.role} ${node?.name?.trim()}${outline === 'solid' ? '' : ' (with no outline)'}`;
}

async function tab(chat: Chat, times: number) {
  const { keyboard } = chat.page;
  const stops = [];
  if (times < 0) await keyboard.down('Shift');
  while (stops.length < Math.abs(times)) {
    await keyboard.press('Tab');
    stops.push(await focusOf(chat));
  }
  await keyboard.up('Shift');
  return stops;
}

test('the whole page works from the keyboard, with a name and an outline at each stop', async (context) => {
  const demo = await startDemo();
  const other = await openChat(context, `${demo.url}?room=deck`, { name: 'bo' });
  const chat = await openChat(context, demo.url);
  const { keyboard } = chat.page;
  const downloads = await allowDownloads(chat);

  expect(await focusOf(chat)).toBe('textbox Message');
  expect(await tab(chat, -5)).toEqual([
    'log Messages',
    'DisclosureTriangle Connection',
    'button Join',
    'textbox Room',
    'textbox Name',
  ]);
  await keyboard.type('ada');
  await tab(chat, 1);
  await keyboard.type('deck\n');
  await chat.shows('.notice', ['You joined deck']);
  await keyboard.type('hello\n');
  await other.shows('.byline .name, .text', ['ada', 'hello']);

  await other.share(makeFile('in.txt', 'in'));
  await chat.shows('.file-status', ['Offered']);
  expect(await tab(chat, -2)).toEqual(['button Decline in.txt', 'button Accept in.txt']);
  await keyboard.press('Enter');
  await chat.shows('.file-status', ['Received']);
  expect(await focusOf(chat)).toBe('button Save in.txt');
  await keyboard.press('Space');
  await expect.poll(() => readdirSync(downloads), PATIENCE).toEqual(['in.txt']);

  expect(await tab(chat, 3)).toEqual(['textbox Message', 'button Share a file', 'button Send']);
  await tab(chat, -1);
  const [chooser] = await Promise.all([chat.page.waitForFileChooser(), keyboard.press('Enter')]);
  await chooser.accept([makeFile('out.txt', 'out')]);
  await other.shows('.file-name', ['in.txt', 'out.txt']);
  expect(await tab(chat, -2)).toEqual(['textbox Message', 'button Cancel out.txt']);
  await keyboard.press('Enter');
  await chat.shows('.self .file-status', ['Cancelled']);
  expect(await focusOf(chat)).toBe('textbox Message');

  const session = await chat.page.createCDPSession();
  const { nodes } = await session.send('Accessibility.getFullAXTree');
  const liveRegions = nodes.flatMap(({ role, properties = [] }) =>
    properties
      .filter(({ name }) => name === 'live')
      .map(({ value }) => `${role?.value} ${value.value}`),
  );
  expect(liveRegions.sort()).toEqual([
    'alert assertive',
    'list polite',
    'log polite',
    'status polite',
    'status polite',
  ]);
});

/** A page with one of everything, and long words. */
async function openBusyChat(context: TestContext) {
  const demo = await startDemo();
  const long = 'W'.repeat(64);
  const other = await openChat(context, demo.url, { name: long, prelude: WITHOUT_WEBRTC });
  const chat = await openChat(context, demo.url, { name: 'ada', prelude: WITHOUT_WEBRTC });
  await other.say(long);
  await other.share(makeFile(long, 'x'));
  await chat.say('hello');
  await chat.shows('.byline .name', [long, long, 'ada']);
  return chat;
}

/** Runs in the page: WCAG 2's contrast of every text, with names tried in every hue. */
function measureContrast() {
  function luminanceOf(colour) {
    const [red, green, blue] = colour.match(/[\d.]+/g).map((part) => {
      const value = part / 255;
      return value <= 0.04045 ? value / 12.92 : ((value + 0.055) / 1.055) ** 2.4;
    });
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
  }
  function backgroundOf(element) {
    const { backgroundColor } = getComputedStyle(element);
    return backgroundColor.endsWith(', 0)') ? backgroundOf(element.parentElement) : backgroundColor;
  }
  const hasText = ({ childNodes, value }) =>
    value || [...childNodes].some((node) => node instanceof Text && node.data.trim());
  const texts = [...document.querySelectorAll('body *')].filter(
    (element) => element.checkVisibility() && hasText(element),
  );
  const faint = new Set();
  for (let hue = 0; hue < 360; hue += 15) {
    for (const element of texts) {
      element.style.setProperty('--hue', hue);
      const pair = [getComputedStyle(element).color, backgroundOf(element)].map(luminanceOf);
      const ratio = (Math.max(...pair) + 0.05) / (Math.min(...pair) + 0.05);
      if (ratio < 4.5) faint.add(element.textContent);
    }
  }
  const isDark = luminanceOf(backgroundOf(document.body)) < 0.5;
  return { scheme: isDark ? 'dark' : 'light', faint: [...faint], count: texts.length };
}

test('the page follows the colour scheme with legible text, and fits a narrow screen', async (context) => {
  const { page } = await openBusyChat(context);
  for (const scheme of ['light', 'dark']) {
    await page.emulateMediaFeatures([{ name: 'prefers-color-scheme', value: scheme }]);
    const result = await page.evaluate(measureContrast);
    expect(result).toMatchObject({ scheme, faint: [] });
    expect(result.count).toBeGreaterThan(30);
  }

  await page.setViewport({ width: 320, height: 568 });
  const outside = await page.$$eval('aside, .message, .transport, button, input', (elements) =>
    elements
      .filter((element) => {
        const { left, right, bottom } = element.getBoundingClientRect();
        return (
          left < 0 || right > innerWidth || (element.closest('#composer') && bottom > innerHeight)
        );
      })
      .map(({ outerHTML }) => outerHTML),
  );
  expect(outside).toEqual([]);
  expect(await page.$eval('#messages', ({ clientHeight }) => clientHeight)).toBeGreaterThan(120);
});
