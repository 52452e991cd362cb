import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { AxeBuilder } from '@axe-core/playwright';
import express from 'express';
import { auth, requiredScopes } from 'express-oauth2-jwt-bearer';
import { expect, test } from 'vitest';
import { describeInChromium, signIn, useApp, useChromium } from '../support/chromium.ts';
import { addAdministrator, everyPage } from '../support/console.ts';
import { mfaTenant } from '../support/factors.ts';
import { startKeystead, useKeystead } from '../support/keystead.ts';
import { userPath } from '../support/management.ts';
import { ROOT } from '../support/server-process.ts';
import { PASSWORD } from '../support/tenant.ts';

const newPage = useChromium();
const app = express().set('env', 'test');
const appUrl = await useApp(app);
const keystead = await useKeystead(mfaTenant());
const { pages, ids, manager, user } = await everyPage(keystead);
const admin = await addAdministrator(keystead);

function clicksOn(page) {
  return {
    go: (name) => page.getByRole('link', { name, exact: true }).first().click(),
    press: (name) => page.getByRole('button', { name, exact: true }).click(),
    type: (label, text) => page.getByLabel(label, { exact: true }).fill(text),
    sees: (text) => page.getByText(text).first().waitFor(),
  };
}

async function openConsole(options) {
  const page = await newPage(options);
  await page.goto(`${keystead.url}/console`);
  await signIn(page, admin.user.email);
  await page.getByRole('heading', { name: 'Home' }).waitFor();
  return page;
}

describeInChromium('the console in Chromium', () => {
  test('goes from a fresh install, by clicks alone, to a user who calls an API with a role, and to a machine token', async () => {
    await using fresh = await startKeystead(null);
    const [url, email, password] = ['Console', 'Email', 'Password'].map(
      (label) => new RegExp(`${label}: +(\\S+)`).exec(fresh.printed)[1],
    );
    const page = await newPage();
    const { go, press, type, sees } = clicksOn(page);
    await page.goto(url);
    await signIn(page, email, password);

    const ORDERS = 'https://orders.example.com';
    await go('Create an API');
    await type('Name', 'Orders');
    await type('Identifier', ORDERS);
    await press('Create');
    for (const permission of ['read:orders', 'refund:orders']) {
      await type('Permission', permission);
      await press('Add');
      await sees(`${permission} has been added`);
    }
    await go('Roles');
    await go('Create role');
    await type('Name', 'Clerk');
    await press('Create');
    await page.getByLabel('Clerk has read:orders').check();
    await press('Save');
    await sees('permissions have been saved');
    await go('Users');
    await go('Create user');
    await type('Email address', 'ann@example.com');
    await type('Password', PASSWORD);
    await press('Create');
    await go('Roles and permissions');
    await page.getByLabel('Role', { exact: true }).selectOption('Clerk');
    await press('Give the role');
    await sees('The role Clerk');

    await go('Applications');
    await go('Create application');
    await type('Name', 'Shop');
    await type('Callback URLs', `${appUrl}/`);
    await press('Create');
    await page.getByLabel('The API that it calls').selectOption('Orders');
    await press('Update the code');
    await sees(`audience: "${ORDERS}"`);

    // The app is the quickstart as it stands, with the library that it names.
    const quickstart = await page.locator('pre').last().innerText();
    const library = readFileSync(join(ROOT, 'node_modules/@auth0/auth0-spa-js/dist/auth0-spa-js.production.esm.js'));
    app.get('/library.js', (_request, response) => response.type('js').send(library));
    app.get('/', (_request, response) =>
      response.send(
        `<script type="importmap">{"imports":{"@auth0/auth0-spa-js":"/library.js"}}</script><script type="module">${quickstart}</script>`,
      ),
    );
    app.use('/api', auth({ issuerBaseURL: fresh.issuer, audience: ORDERS }));
    for (const action of ['read', 'refund'])
      app.get(`/api/${action}`, requiredScopes(`${action}:orders`), (_request, response) => response.end());
    const statuses = (token) =>
      Promise.all(
        ['read', 'refund'].map(
          async (action) =>
            (await fetch(`${appUrl}/api/${action}`, { headers: { authorization: `Bearer ${token}` } })).status,
        ),
      );
    const ann = await newPage();
    const printed = ann.waitForEvent('console', (message) => message.text().startsWith('eyJ'));
    await ann.goto(appUrl, { waitUntil: 'commit' });
    await signIn(ann, 'ann@example.com');
    expect(await statuses((await printed).text())).toEqual([200, 403]);

    await go('Applications');
    await go('Create application');
    await type('Name', 'Refunds');
    await page.getByLabel('Machine Calls APIs').check();
    await press('Create');
    const CLIENT_SECRET = await page.locator('.once code').innerText();
    await go('Authorise one');
    await page.getByLabel('API', { exact: true }).selectOption('Orders');
    await press('Authorise');
    await page.getByLabel('refund:orders').check();
    await press('Authorise');
    await go('Quickstart');
    await sees(`audience=${ORDERS}`);
    const { stdout } = await promisify(execFile)('sh', ['-c', await page.locator('pre').innerText()], {
      env: { PATH: process.env.PATH, CLIENT_SECRET },
    });
    expect(await statuses(JSON.parse(stdout).access_token)).toEqual([403, 200]);

    await go('APIs');
    await go('Orders');
    await page.getByRole('navigation', { name: 'Tabs' }).waitFor();
    await go('Test');
    await press('Get a test token');
    await sees('The access token');
    expect(await statuses(await page.locator('pre').nth(1).innerText())).toEqual([200, 200]);
    await go('Home');
    await sees('Protect your own account');
    expect(await page.locator('.steps .done').count()).toBe(4);
  });

  test('imports a file and follows its progress, and previews a look before it is saved', async () => {
    const page = await openConsole();
    const { go, press, type, sees } = clicksOn(page);
    await go('Users');
    await go('Import');
    await page.getByLabel('File').setInputFiles({
      name: 'users.csv',
      mimeType: 'text/csv',
      buffer: Buffer.from('email\nimported@example.com\nbroken\n'),
    });
    await press('Import');
    await sees('Rows that failed');
    expect(await page.locator('dl').innerText()).toMatch(/Added\s+1[\s\S]*Failed\s+1/);

    await go('Settings');
    await go('Login page');
    await type('Name', 'Acme');
    await type('Colour', '#ffd400');
    const preview = page.frameLocator('iframe');
    const colours = () =>
      preview
        .locator('.primary')
        .evaluate((button) => ['backgroundColor', 'color'].map((name) => getComputedStyle(button)[name]));
    await expect.poll(colours).toEqual(['rgb(255, 212, 0)', 'rgb(0, 0, 0)']);
    expect([
      await preview.locator('.site').innerText(),
      (await manager.get('/tenants/settings')).primary_color,
    ]).toEqual(['Acme', '']);
  });

  test.each([
    ['light', 1280, 0],
    ['dark', 360, 1],
  ])('in %s at %i pixels, no page overflows or has a fault that axe can find', async (colorScheme, width, parity) => {
    const page = await openConsole({ colorScheme, viewport: { width, height: 800 } });
    const complaints = [];
    page.on('pageerror', (error) => complaints.push(error.message));
    page.on(
      'console',
      (message) => message.text().includes('Content Security Policy') && complaints.push(message.text()),
    );
    let turn = 0;
    // axe takes a second, and pages are made of the same blocks, so the two runs share the pages between them.
    async function audit(name, isMine = turn++ % 2 === parity) {
      await page.waitForLoadState();
      if (await page.evaluate(() => document.documentElement.scrollWidth > window.innerWidth))
        complaints.push(`${name} overflows`);
      if (!isMine) return;
      const { violations } = await new AxeBuilder({ page })
        .setLegacyMode()
        .options({ iframes: false, resultTypes: ['violations'] })
        .analyze();
      complaints.push(...violations.map(({ id, nodes }) => `${name}: ${id} at ${nodes[0].html}`));
    }
    for (const address of [
      ...pages.map((one) => one.address),
      '/explain?client=web&user=editor@example.com&audience=api1',
      '/settings/preview?primary_color=%23ffd400',
      '/missing',
    ]) {
      await page.goto(`${keystead.url}/console${address}`);
      await audit(address);
    }
    const { press, type, sees } = clicksOn(page);
    await page.goto(`${keystead.url}/console/applications/other`);
    await type('Callback URLs', 'nonsense');
    await press('Save');
    await sees('Entry 1 must be');
    await audit('a fault', true);
    await page.goto(`${keystead.url}/console/applications/other/credentials`);
    await press('Rotate');
    await sees('Rotate the secret?');
    await audit('a question', true);
    await press('Rotate');
    await sees('Copy it now');
    await audit('a secret', true);
    expect(complaints).toEqual([]);
  });

  test('markup in any name, metadata or log field shows as text', async () => {
    const markup = (where) => `"'></textarea></title></option><xss-${where}>`;
    const [scope, url] = ['<xss-scope>', 'https://example.com/"><xss-url>'];
    const api = await manager.ok('POST', '/resource-servers', {
      identifier: markup('identifier'),
      name: markup('api'),
      scopes: [{ value: scope, description: markup('permission') }],
    });
    await manager.ok('PATCH', '/clients/web', {
      name: markup('client'),
      description: markup('about'),
      app_type: markup('type'),
      callbacks: [url],
      grant_types: ['authorization_code', 'client_credentials', markup('grant')],
    });
    await manager.ok('POST', '/client-grants', { client_id: 'web', audience: api.identifier, scope: [scope] });
    await manager.ok('PATCH', `/roles/${ids.roles}`, { name: markup('role'), description: markup('purpose') });
    await manager.ok('POST', `/roles/${ids.roles}/permissions`, {
      permissions: [{ resource_server_identifier: api.identifier, permission_name: scope }],
    });
    await manager.ok('PATCH', userPath(user), {
      email: `${markup('email')}@example.com`,
      name: markup('name'),
      user_metadata: { [markup('key')]: markup('value') },
    });
    await manager.ok('PATCH', '/tenants/settings', { friendly_name: markup('tenant') });
    await keystead.get(
      `/authorize?${new URLSearchParams({ client_id: 'web', response_type: 'code', redirect_uri: `https://example.com/${markup('refused')}` })}`,
      { 'user-agent': markup('agent') },
    );
    await keystead.services.events.write();
    const events = await manager.get('/logs?per_page=8');

    const page = await openConsole();
    const query = new URLSearchParams({
      q: markup('query'),
      client: 'web',
      api: api.identifier,
      audience: api.identifier,
      user: user.user_id,
    });
    const addresses = [
      ...pages.map(({ address }) => address.replace(ids.apis, api.id)),
      ...events.map(({ log_id }) => `/logs/${log_id}`),
      ...['/users', '/logs', '/grant', '/explain', '/applications/web/quickstart'].map((path) => `${path}?${query}`),
      `/users/${encodeURIComponent(markup('missing'))}`,
    ];
    const shown = new Set();
    for (const address of addresses) {
      await page.goto(`${keystead.url}/console${address}`);
      const { elements, text } = await page.evaluate(() => ({
        elements: [...document.querySelectorAll('*')].filter(({ localName }) => localName.startsWith('xss')).length,
        text: [document.body.textContent, ...[...document.querySelectorAll('input')].map(({ value }) => value)].join(),
      }));
      expect(elements, address).toBe(0);
      for (const [, where] of text.matchAll(/<xss-(\w+)>/g)) shown.add(where);
    }
    expect([...shown].sort().join(' ')).toBe(
      'about agent api client email grant identifier key missing name permission purpose query refused role scope tenant type url value',
    );
  });
});
