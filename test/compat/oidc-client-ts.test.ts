import { expect, test } from 'vitest';
import { describeInChromium, signIn, useChromium } from '../support/chromium.ts';
import { addMessagesApi, addSinglePage, callApiFrom, useExpress, useSecureKeystead } from '../support/https.ts';
import { client, EDITOR, MESSAGES } from '../support/tenant.ts';

const newPage = useChromium();
const site = await useExpress('localhost');
const urls = { callbacks: [`${site.url}/callback`, `${site.url}/silent`], allowed_logout_urls: [`${site.url}/bye`] };
const keystead = await useSecureKeystead({ clients: [client('app', { app_type: 'spa', ...urls })] });
addMessagesApi(site, keystead);
site.app.get('/silent', (_request, response) =>
  response.send('<script src="/library.js"></script><script>new oidc.UserManager({}).signinSilentCallback()</script>'),
);
addSinglePage(site, 'oidc-client-ts/dist/browser/oidc-client-ts.min.js');

describeInChromium('oidc-client-ts', () => {
  test.each([
    ['a refresh token', 'openid email offline_access read:messages'],
    ['a hidden frame', 'openid email read:messages'],
  ])('login, an API call, renewal by %s, and logout', async (_how, scope) => {
    const settings = {
      authority: keystead.issuer,
      client_id: 'app',
      redirect_uri: `${site.url}/callback`,
      silent_redirect_uri: `${site.url}/silent`,
      post_logout_redirect_uri: `${site.url}/bye`,
      resource: MESSAGES,
      scope,
      loadUserInfo: true,
    };
    const page = await newPage();
    const call = (method) =>
      page.evaluate(
        ([given, name]) => new oidc.UserManager(given)[name]().catch((error) => error.error),
        [settings, method],
      );
    const leaveBy = (method) =>
      page.evaluate(([given, name]) => void new oidc.UserManager(given)[name](), [settings, method]);

    await page.goto(site.url);
    await leaveBy('signinRedirect');
    await signIn(page);
    await page.waitForURL(`${site.url}/callback?*`);
    const [user, renewed] = [await call('signinCallback'), await call('signinSilent')];
    expect([user.profile.email, renewed.access_token === user.access_token]).toEqual([EDITOR, false]);
    for (const { access_token } of [user, renewed])
      expect(await callApiFrom(page, access_token)).toEqual({ reader: 'auth0|editor' });

    await leaveBy('signoutRedirect');
    await page.waitForURL(`${site.url}/bye`);
    expect(await call('signinSilent')).toBe('login_required');
  });
});
