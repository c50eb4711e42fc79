import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, type TestContext } from 'vitest';
import type { BrowserName } from '../support/browsers.ts';
import { temporaryFolder } from '../support/folders.ts';
import { newPage } from '../support/pages.ts';

export const PATIENCE = { timeout: 30_000, interval: 50 };

/** Keeps the page's connection where a test can ask it for statistics, and notes CSP violations. */
const OBSERVER = `
  globalThis.violations = [];
  addEventListener('securitypolicyviolation', (event) => violations.push(event.violatedDirective));
  globalThis.RTCPeerConnection = class extends RTCPeerConnection {
    constructor(...args) {
      super(...args);
      globalThis.connection = this;
    }
  };`;

/** As where a policy has turned WebRTC off. */
export const WITHOUT_WEBRTC = 'delete globalThis.RTCPeerConnection;';

interface ChatOptions {
  browser?: BrowserName;
  /** The name that this tab had on an earlier visit. */
  name?: string;
  /** Runs before the page's own script. */
  prelude?: string;
}

export type Chat = Awaited<ReturnType<typeof openChat>>;

/** The chat page, used as a person would. It resolves once the page is in its room. */
export async function openChat(context: TestContext, url: string, options: ChatOptions = {}) {
  const { browser, name, prelude = '' } = options;
  const page = await newPage(context, browser);
  const naming = name ? `sessionStorage.name ??= ${JSON.stringify(name)};` : '';
  const script = `if (location.protocol === 'http:') { ${OBSERVER} ${naming} ${prelude} }`;
  await page.evaluateOnNewDocument(new Function(script) as () => void);
  await page.goto(url);

  const textsOf = (selector: string) =>
    page.$$eval(selector, (elements) => elements.map((element) => element.textContent));
  const shows = (selector: string, texts: unknown[]) =>
    expect.poll(() => textsOf(selector), PATIENCE).toEqual(texts);
  async function type(selector: string, text: string) {
    await page.bringToFront();
    await page.$eval(selector, (input: any) => input.select());
    await page.type(selector, text);
  }
  async function enter(selector: string, text: string) {
    await type(selector, text);
    await page.keyboard.press('Enter');
  }
  async function press(label: string) {
    await page.bringToFront();
    await page.locator(`.message:last-of-type button[aria-label^="${label} "]`).click();
  }
  async function share(path: string) {
    await (await page.$('input#file'))!.uploadFile(path);
  }

  await shows('.notice', [expect.stringMatching(/^You joined /)]);
  return { page, textsOf, shows, type, enter, press, share, say: enter.bind(null, '#message') };
}

export function makeFile(name: string, contents: string | Uint8Array) {
  const path = join(temporaryFolder(), name);
  writeFileSync(path, contents);
  return path;
}

/** Gives the folder into which Chromium saves from now on. */
export async function allowDownloads({ page }: Chat) {
  const downloadPath = temporaryFolder();
  const session = await page.createCDPSession();
  await session.send('Browser.setDownloadBehavior', { behavior: 'allow', downloadPath });
  return downloadPath;
}
