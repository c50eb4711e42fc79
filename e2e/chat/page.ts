import type { Browser } from 'puppeteer-core';
import { expect, onTestFinished } from 'vitest';

const PATIENCE = { timeout: 30_000, interval: 50 };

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

/** The chat page, used as a person would. `prelude` runs before the page's own script. */
export async function openChat(browser: Browser, url: string, prelude = '') {
  const page = await browser.newPage();
  onTestFinished(() => page.close());
  await page.evaluateOnNewDocument(new Function(OBSERVER + prelude) as () => void);
  await page.goto(url);

  const textsOf = (selector: string) =>
    page.$$eval(selector, (elements) => elements.map((element) => element.textContent));
  async function enter(selector: string, text: string) {
    await page.$eval(selector, (input: any) => input.select());
    await page.type(selector, text);
    await page.keyboard.press('Enter');
  }
  return {
    page,
    enter,
    textsOf,
    say: (text: string) => enter('#message', text),
    shows: (selector: string, texts: unknown[]) =>
      expect.poll(() => textsOf(selector), PATIENCE).toEqual(texts),
  };
}
