import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, test } from 'vitest';
import { freePort } from '../src/platform/ports.ts';
import { describeInChromium, heading, signIn, useChromium } from './support/chromium.ts';
import { ROOT, spawnServer } from './support/server-process.ts';

const newPage = useChromium();

async function runDemo(given = {}) {
  const ports = { SPA_PORT: await freePort(), WEB_PORT: await freePort(), API_PORT: await freePort() };
  return spawnServer(
    { HOME: process.env.HOME, ...ports, ...given },
    { command: ['npm', 'run', '--silent', 'demo'], cwd: ROOT },
  );
}

describeInChromium('npm run demo', () => {
  test('does what it prints: two apps, one login, a permission check and a machine', async () => {
    await using demo = await runDemo();
    await expect.poll(() => demo.stdout + demo.stderr, { timeout: 100_000 }).toContain('Ctrl-C');
    expect(demo.stdout).toContain('got the scope read:notes. Notes that it could read: 1');
    const [spa, web, password] = ['Single-page app', 'Server-rendered app', 'Password for both:'].map(
      (label) => new RegExp(`${label} +(\\S+)`).exec(demo.stdout)[1],
    );

    const page = await newPage();
    async function addNoteAs(email) {
      await page.goto(spa);
      await page.getByRole('button', { name: 'Log in' }).click();
      await signIn(page, email, password);
      await page.getByLabel('New note').fill(`A note by ${email}`);
      await page.getByRole('button', { name: 'Add' }).click();
    }

    await addNoteAs('writer@example.com');
    await page.getByText('A note by writer').waitFor();
    await page.reload();
    await page.getByText('Sample Writer').waitFor();

    await page.goto(web);
    await page.getByRole('link', { name: 'Log in' }).click();
    await page.getByText('Sample Writer (Reader, Writer)').waitFor();
    expect([await heading(page), await page.getByRole('listitem').count()]).toEqual(['Notes on the server', 2]);
    await page.getByRole('link', { name: 'Log out' }).click();
    await page.getByRole('link', { name: 'Log in' }).waitFor();

    await addNoteAs('reader@example.com');
    await page.getByText('The API answered 403').waitFor();
    expect([await demo.stop(), demo.stderr]).toEqual([0, '']);
  });
});

test('a taken port is named, with the variable that moves it', async () => {
  await using taken = createServer().listen(0, 'localhost');
  await once(taken, 'listening');
  await using demo = await runDemo({ WEB_PORT: taken.address().port });
  expect([await demo.exited, demo.stderr]).toEqual([1, expect.stringContaining('Set WEB_PORT to another')]);
});
