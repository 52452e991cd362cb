import { hash, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { afterAll, describe, inject, onTestFinished } from 'vitest';
import { scratchFolder } from './database.ts';
import { findChromium } from './programs.ts';
import { EDITOR, PASSWORD } from './tenant.ts';

const executablePath = findChromium();

/** Without a Chromium these suites are skipped, and the end of the run says so. */
export const describeInChromium = describe.skipIf(!executablePath);

/** Even headless, each new window would render the address bar's popups, which costs more than most of our pages. */
const UNSEEN_FEATURES = ['WebUIOmniboxPopup', 'WebUIOmniboxAimPopup', 'PreloadTopChromeWebUI'];
let featuresFlag;

/** Chromium heeds only the last --disable-features, so ours must repeat the one that Playwright passes. */
async function disableUnseenFeatures() {
  const server = await chromium.launchServer({ executablePath, host: '127.0.0.1' });
  const playwrights = server.process().spawnargs.findLast((flag) => flag.startsWith('--disable-features='));
  await server.close();
  return [playwrights ?? '--disable-features=', ...UNSEEN_FEATURES].join(',');
}

/** Chromium trusts the run's own certificate by the hash of its key, and no other. */
async function launchOptions() {
  featuresFlag ??= disableUnseenFeatures();
  const { publicKey } = new X509Certificate(readFileSync(inject('tls').certificate));
  const trusted = hash('sha256', publicKey.export({ type: 'spki', format: 'der' }), 'base64');
  return {
    executablePath,
    args: ['--disable-gpu', '--disable-quic', await featuresFlag, `--ignore-certificate-errors-spki-list=${trusted}`],
  };
}

/** Returns a function that opens a page in a fresh profile, until the end of the test. */
export function useChromium() {
  let browser;
  afterAll(async () => (await browser)?.close());
  return async function newPage(options = {}) {
    browser ??= launchOptions().then((given) => chromium.launch(given));
    return pageIn(await (await browser).newContext(options));
  };
}

/** Private windows block these cookies, and so does Debian's Chromium unless its profile says otherwise. */
export async function newPageWithThirdPartyCookies() {
  const profile = scratchFolder();
  mkdirSync(join(profile, 'Default'));
  writeFileSync(join(profile, 'Default', 'Preferences'), JSON.stringify({ profile: { cookie_controls_mode: 0 } }));
  return pageIn(await chromium.launchPersistentContext(profile, await launchOptions()));
}

function pageIn(context) {
  onTestFinished(() => context.close());
  return context.newPage();
}

/** An app on another site than Keystead: 127.0.0.1 as against localhost. */
export async function useApp(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  afterAll(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

export async function signIn(page, email = EDITOR, password = PASSWORD) {
  await page.getByLabel('Email address').fill(email);
  await page.getByLabel('Password').fill(password);
  await page.getByRole('button', { name: 'Continue' }).click();
}

export const heading = (page) => page.getByRole('heading', { level: 1 }).innerText();
