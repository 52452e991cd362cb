import { once } from 'node:events';
import { createServer } from 'node:http';
import { chromium } from 'playwright-core';
import { afterAll, describe, onTestFinished } from 'vitest';
import { findChromium } from './find-chromium.ts';
import { EDITOR, PASSWORD } from './tenant.ts';

const executablePath = findChromium();

/** Without a Chromium these suites are skipped, and the end of the run says so. */
export const describeInChromium = describe.skipIf(!executablePath);

/** Returns a function that opens a page in a fresh profile, until the end of the test. */
export function useChromium(args = []) {
  let browser;
  afterAll(async () => (await browser)?.close());
  return async function newPage(options = {}) {
    browser ??= chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic', ...args] });
    const context = await (await browser).newContext(options);
    onTestFinished(() => context.close());
    return context.newPage();
  };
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
