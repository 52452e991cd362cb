import { promisify } from 'node:util';
import { auth, requiresAuth } from 'express-openid-connect';
import session from 'express-session';
import { expect, test } from 'vitest';
import { describeInChromium, heading, signIn, useChromium } from '../support/chromium.ts';
import { addMessagesApi, useExpress, useSecureKeystead } from '../support/https.ts';
import { client, EDITOR, MESSAGES, secretOf } from '../support/tenant.ts';

const newPage = useChromium();
const api = await useExpress();
const sites = { plain: await useExpress(), code: await useExpress(), listening: await useExpress() };
const registered = (id, fields) =>
  client(id, { callbacks: [`${sites[id].url}/callback`], allowed_logout_urls: [sites[id].url], ...fields });
const keystead = await useSecureKeystead(
  {
    clients: [
      registered('plain', { grant_types: ['implicit'] }),
      registered('code'),
      registered('listening', {
        oidc_logout: { backchannel_logout_urls: [`${sites.listening.url}/backchannel-logout`] },
      }),
    ],
  },
  { OUTBOUND_ALLOW: new URL(sites.listening.url).host },
);
addMessagesApi(api, keystead);

const memory = new session.MemoryStore();
const store = Object.fromEntries(['get', 'set', 'destroy'].map((name) => [name, promisify(memory[name].bind(memory))]));
const CODE_FLOW = {
  response_type: 'code',
  audience: MESSAGES,
  scope: 'openid profile email offline_access read:messages',
};
const CONFIGURATIONS = {
  plain: { auth0Logout: true },
  code: { idpLogout: true, clientSecret: secretOf('code'), authorizationParams: CODE_FLOW },
  listening: { backchannelLogout: { store }, clientSecret: secretOf('listening'), authorizationParams: CODE_FLOW },
};

for (const [clientID, { app, url }] of Object.entries(sites)) {
  // Cookies ignore ports, and all three apps are on one host.
  const shared = {
    authRequired: false,
    secret: 'a long, randomly-generated string',
    session: { name: `${clientID}Session` },
  };
  app.use(
    auth({
      ...shared,
      issuerBaseURL: `https://${keystead.domain}`,
      baseURL: url,
      clientID,
      ...CONFIGURATIONS[clientID],
    }),
  );
  app.get('/', (request, response) => response.send(`<h1>${request.oidc.user?.email ?? 'Logged out'}</h1>`));
  app.get('/messages', requiresAuth(), async ({ oidc }, response) => {
    const [old, renewed] = [oidc.accessToken.access_token, (await oidc.accessToken.refresh()).access_token];
    const readers = await Promise.all(
      [old, renewed].map(async (token) => (await api.call('/api/messages', token)).body.reader),
    );
    response.json({ readers, changed: old !== renewed, email: (await oidc.fetchUserInfo()).email });
  });
}

async function login(page, { url }, typesPassword = true) {
  await page.goto(`${url}/login`);
  if (typesPassword) await signIn(page);
  await page.waitForURL(`${url}/`);
  expect(await heading(page)).toBe(EDITOR);
}

async function logout(page, { url }, endpoint) {
  const called = page.waitForRequest(`${keystead.url}${endpoint}?*`);
  await page.goto(`${url}/logout`);
  await called;
  expect([page.url(), await heading(page)]).toEqual([`${url}/`, 'Logged out']);
  await page.goto(`${url}/login`);
  expect(await heading(page)).toBe('Sign in');
}

describeInChromium('express-openid-connect', () => {
  test('its default, an ID token by form_post, then a renewal and auth0Logout', async () => {
    const page = await newPage();
    await login(page, sites.plain);
    await login(page, sites.plain, false);
    await logout(page, sites.plain, '/v2/logout');
  });

  test('the code flow with an audience, an API call, a refresh, userinfo and idpLogout', async () => {
    const page = await newPage();
    await login(page, sites.code);
    const answer = await page.goto(`${sites.code.url}/messages`);
    expect(await answer.json()).toEqual({ readers: ['auth0|editor', 'auth0|editor'], changed: true, email: EDITOR });
    await logout(page, sites.code, '/oidc/logout');
  });

  test('back-channel logout ends the session of an app that the browser does not visit', async () => {
    const page = await newPage();
    await login(page, sites.listening);
    await login(page, sites.plain, false);
    await logout(page, sites.plain, '/v2/logout');
    await page.goto(sites.listening.url);
    expect(await heading(page)).toBe('Logged out');
  });
});
