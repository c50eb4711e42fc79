import { type Browser, launch } from 'puppeteer-core';
import type { TestContext } from 'vitest';
import { findProgram, missingPeer } from './peers.ts';

export type BrowserName = 'chromium' | 'firefox';

export const BROWSER_NAMES: readonly BrowserName[] = ['chromium', 'firefox'];

export interface BrowserOptions {
  /**
   * Leaves ICE as users have it: mDNS candidates, and no loopback. The other side must then
   * announce the address of a real interface.
   */
  stockIce?: boolean;
  /** More command-line flags. */
  args?: readonly string[];
  /** More preferences, for Firefox. */
  prefs?: Record<string, unknown>;
}

const PROGRAMS = {
  chromium: {
    setting: 'SEALANE_CHROMIUM',
    names: ['chromium', 'chromium-browser', 'google-chrome'],
  },
  firefox: { setting: 'SEALANE_FIREFOX', names: ['firefox-esr', 'firefox'] },
};

const CHROMIUM_FLAGS = [
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--no-first-run',
  '--disable-quic',
  '--no-proxy-server',
  // No name resolves but localhost, so nothing in the browser can reach an outside host.
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1, EXCLUDE ::1',
  ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []),
];

const CHROMIUM_LOOPBACK_FLAGS = [
  '--allow-loopback-in-peer-connection',
  '--disable-features=WebRtcHideLocalIpsWithMdns',
];

const FIREFOX_PREFS = {
  // Every name resolves to loopback, so nothing in the browser can reach an outside host.
  'network.dns.forceResolve': '127.0.0.1',
  'network.trr.mode': 5,
  'network.proxy.type': 0,
  'network.captive-portal-service.enabled': false,
  'network.connectivity-service.enabled': false,
  'media.gmp-manager.updateEnabled': false,
};

const FIREFOX_LOOPBACK_PREFS = {
  'media.peerconnection.ice.loopback': true,
  'permissions.default.microphone': 1,
};

/**
 * Starts a headless browser, found on PATH or in SEALANE_CHROMIUM or SEALANE_FIREFOX. The caller
 * closes it, so that several tests can share one.
 */
export async function launchBrowser(
  context: TestContext,
  name: BrowserName,
  { stockIce = false, args = [], prefs = {} }: BrowserOptions = {},
): Promise<Browser> {
  const executablePath = findBrowser(context, name);
  if (name === 'chromium') {
    const iceFlags = stockIce ? [] : CHROMIUM_LOOPBACK_FLAGS;
    const browser = await launch({
      executablePath,
      args: [...CHROMIUM_FLAGS, ...iceFlags, ...args],
    });
    if (!stockIce) await allowMicrophone(browser);
    return browser;
  }
  return launch({
    browser: 'firefox',
    executablePath,
    args: [...args],
    extraPrefsFirefox: { ...FIREFOX_PREFS, ...(stockIce ? {} : FIREFOX_LOOPBACK_PREFS), ...prefs },
  });
}

/** Without this permission, a page gets candidates on the default route alone. */
async function allowMicrophone(browser: Browser) {
  const session = await browser.target().createCDPSession();
  await session.send('Browser.grantPermissions', { permissions: ['audioCapture'] });
}

function findBrowser(context: TestContext, name: BrowserName) {
  const { setting, names } = PROGRAMS[name];
  const chosen = process.env[setting];
  const path = (chosen ? [chosen] : names).map(findProgram).find((found) => found !== undefined);
  return path ?? missingPeer(context, `install the Debian package ${names[0]}, or set ${setting}`);
}
