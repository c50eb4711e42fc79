import type { Browser } from 'puppeteer-core';
import { afterAll, expect, onTestFinished, type TestContext } from 'vitest';
import { type BrowserName, launchBrowser } from './browsers.ts';

const browsers: Partial<Record<BrowserName, Browser>> = {};

afterAll(() => Promise.all(Object.values(browsers).map((browser) => browser.close())));

/** Started at the first call, and closed after the file's last test. */
export async function sharedBrowser(context: TestContext, name: BrowserName) {
  browsers[name] ??= await launchBrowser(context, name);
  return browsers[name];
}

/** A tab for one test. An uncaught error fails the test. */
export async function newPage(context: TestContext, name: BrowserName = 'chromium') {
  const page = await (await sharedBrowser(context, name)).newPage();
  const errors: string[] = [];
  page.on('pageerror', (error) => errors.push(String(error)));
  onTestFinished(async () => {
    if (!page.isClosed()) await page.close();
    expect(errors).toEqual([]);
  });
  return page;
}
