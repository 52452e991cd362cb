import { expect, test } from 'vitest';
import { describeInChromium, signIn, useChromium } from '../support/chromium.ts';
import { addMessagesApi, addSinglePage, callApiFrom, useExpress, useSecureKeystead } from '../support/https.ts';
import { client, EDITOR, MESSAGES, PASSWORD } from '../support/tenant.ts';

const newPage = useChromium();
const site = await useExpress('localhost');
const urls = { callbacks: [`${site.url}/callback`], web_origins: [site.url], allowed_logout_urls: [site.url] };
const keystead = await useSecureKeystead({
  clients: [client('app', { app_type: 'spa', grant_types: ['implicit', 'password'], ...urls })],
});
addMessagesApi(site, keystead);
addSinglePage(site, 'auth0-js/dist/auth0.min.js');

const OPTIONS = {
  domain: keystead.domain,
  clientID: 'app',
  redirectUri: `${site.url}/callback`,
  responseType: 'token id_token',
  audience: MESSAGES,
  scope: 'openid profile email read:messages',
};

/** Calls a method of WebAuth in the page, and returns its result or its error's code. */
function call(page, method, argument = {}, options = {}) {
  const inPage = ([settings, path, first]) => {
    const webAuth = new auth0.WebAuth(settings);
    const owner = path.startsWith('client.') ? webAuth.client : webAuth;
    return new Promise((resolve) =>
      owner[path.replace('client.', '')](first, (error, result) =>
        resolve(error ? (error.code ?? error.error) : result),
      ),
    );
  };
  return page.evaluate(inPage, [{ ...OPTIONS, ...options }, method, argument]);
}

async function login(options = {}) {
  const page = await newPage();
  await page.goto(site.url);
  await page.evaluate((settings) => new auth0.WebAuth(settings).authorize(), { ...OPTIONS, ...options });
  await signIn(page);
  await page.waitForURL(/callback#/);
  return { page, result: await call(page, 'parseHash', {}, options) };
}

describeInChromium('auth0-js', () => {
  test('login, an API call, userinfo, checkSession and logout', async () => {
    const { page, result } = await login();
    expect(result).toMatchObject({ expiresIn: 3600, idTokenPayload: { email: EDITOR, name: 'Sample Editor' } });
    expect(await callApiFrom(page, result.accessToken)).toEqual({ reader: 'auth0|editor' });
    expect(await call(page, 'client.userInfo', result.accessToken)).toMatchObject({ email: EDITOR });

    const renewed = await call(page, 'checkSession');
    expect([await callApiFrom(page, renewed.accessToken), renewed.accessToken === result.accessToken]).toEqual([
      { reader: 'auth0|editor' },
      false,
    ]);

    await page.evaluate((settings) => new auth0.WebAuth(settings).logout({ returnTo: location.origin }), OPTIONS);
    await page.waitForURL(`${site.url}/`);
    expect(await call(page, 'checkSession')).toBe('login_required');
  });

  test('a bare token, with userinfo as the audience', async () => {
    const { page, result } = await login({ responseType: 'token', audience: `${keystead.issuer}userinfo` });
    expect(result.idToken).toBeNull();
    expect(await call(page, 'client.userInfo', result.accessToken)).toMatchObject({ sub: 'auth0|editor' });
  });

  test('a password, sent from the page with a realm', async () => {
    const page = await newPage();
    await page.goto(site.url);
    const attempt = {
      realm: 'Username-Password-Authentication',
      username: EDITOR,
      audience: MESSAGES,
      scope: 'read:messages',
    };
    expect(await call(page, 'client.login', { ...attempt, password: 'wrong' })).toBe('invalid_grant');
    const { accessToken } = await call(page, 'client.login', { ...attempt, password: PASSWORD });
    expect(await callApiFrom(page, accessToken)).toEqual({ reader: 'auth0|editor' });
  });
});
