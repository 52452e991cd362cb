import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, test } from 'vitest';
import { describeInChromium, heading, signIn, useChromium } from './support/chromium.ts';
import { freePort } from './support/ports.ts';
import { ROOT, spawnServer } from './support/server-process.ts';

const newPage = useChromium();

async function runDemo(given = {}) {
  const ports = {
    SPA_PORT: await freePort(),
    WEB_PORT: await freePort(),
    API_PORT: await freePort(),
    BANK_PORT: await freePort(),
  };
  return spawnServer(
    { HOME: process.env.HOME, ...ports, ...given },
    { command: ['npm', 'run', '--silent', 'demo'], cwd: ROOT },
  );
}

describeInChromium('npm run demo', () => {
  test('does what it prints: one login for all apps, a permission check, a machine and a step-up', async () => {
    await using demo = await runDemo();
    await expect.poll(() => demo.stdout + demo.stderr, { timeout: 100_000 }).toContain('Ctrl-C');
    expect(demo.stdout).toContain('got the scope read:notes. Notes that it could read: 1');
    const [spa, web, bank, password] = [
      'Single-page app',
      'Server-rendered app',
      'with step-up',
      'Password for both:',
    ].map((label) => new RegExp(`${label} +(\\S+)`).exec(demo.stdout)[1]);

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

    const customer = await newPage();
    const press = (name) => customer.getByRole('button', { name }).click();
    const seenByApi = () => Promise.all(['#scope', '#methods'].map((id) => customer.locator(id).innerText()));
    await customer.goto(`${bank}/login`);
    await signIn(customer, 'writer@example.com', password);
    await customer.getByText('$1000').waitFor();
    expect(await seenByApi()).toEqual(['openid profile offline_access view:balance', 'pwd']);
    await press('Transfer');
    await customer.getByRole('link', { name: 'Phone A code sent' }).click();
    await customer.getByLabel('Phone number').fill('+1 202 555 0143');
    await press('Text me a code');
    await expect.poll(() => demo.stdout).toMatch(/code is \d{6}/);
    await customer.getByLabel('Code').fill(/code is (\d{6})/.exec(demo.stdout)[1]);
    await press('Verify');
    await press('I’ve saved them');
    await customer.getByText('$1000').waitFor();
    expect(await seenByApi()).toEqual(['openid profile offline_access view:balance transfer:funds', 'pwd sms mfa']);
    await press('Confirm the transfer');
    await customer.getByText('$900').waitFor();
    expect([await demo.stop(), demo.stderr]).toEqual([0, '']);
  });
});

test('a taken port is named, with the variable that moves it', async () => {
  await using taken = createServer().listen(0, 'localhost');
  await once(taken, 'listening');
  await using demo = await runDemo({ WEB_PORT: taken.address().port });
  expect([await demo.exited, demo.stderr]).toEqual([1, expect.stringContaining('Set WEB_PORT to another')]);
});
