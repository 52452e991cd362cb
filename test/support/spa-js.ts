import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { describeInChromium, heading, newPageWithThirdPartyCookies, signIn, useChromium } from './chromium.ts';
import { addMessagesApi, addSinglePage, callApiFrom, useExpress, useSecureKeystead } from './https.ts';
import { client, EDITOR, MESSAGES, PASSWORD } from './tenant.ts';

/**
 * The flows of @auth0/auth0-spa-js, which its two major versions share but for the spelling of their options.
 * `create` and `logout` run in the page.
 */
export async function describeSpaJs({ bundle, options, create, logout }) {
  const newPage = useChromium();
  const [site, stranger, farSite] = [await useExpress('localhost'), await useExpress('localhost'), await useExpress()];
  const urls = {
    callbacks: [`${site.url}/callback`],
    web_origins: [site.url, farSite.url],
    allowed_logout_urls: [site.url],
  };
  const keystead = await useSecureKeystead(
    { clients: [client('app', { app_type: 'spa', ...urls })] },
    { ADMIN_EMAIL: 'admin@example.com', ADMIN_PASSWORD: PASSWORD },
  );
  addMessagesApi(site, keystead);
  for (const each of [site, stranger, farSite]) addSinglePage(each, bundle);

  const REQUEST = { audience: MESSAGES, scope: 'openid profile email read:messages' };
  const start = (page, request = REQUEST, more = {}) =>
    page.evaluate(create, { domain: keystead.domain, ...options('app', request), ...more });
  const token = (page) => page.evaluate(() => sdk.getTokenSilently());
  const renew = (page) =>
    page.evaluate(() =>
      sdk.getTokenSilently({ cacheMode: 'off', ignoreCache: true, timeoutInSeconds: 20 }).catch((error) => error.error),
    );

  async function loginByRedirect(request = REQUEST, more = {}, email = EDITOR) {
    const page = await newPage();
    const withCallback = { ...request, redirect_uri: `${site.url}/callback` };
    await page.goto(site.url);
    await start(page, withCallback, more);
    await page.evaluate(() => void sdk.loginWithRedirect());
    await signIn(page, email);
    await page.waitForURL(`${site.url}/callback?*`);
    await start(page, withCallback, more);
    await page.evaluate(() => sdk.handleRedirectCallback());
    return page;
  }

  describeInChromium(bundle, () => {
    test('redirect, an API call, silent renewal from the bare origin, and logout', async () => {
      const page = await loginByRedirect();
      expect(await page.evaluate(() => sdk.getUser())).toMatchObject({
        sub: 'auth0|editor',
        name: 'Sample Editor',
        nickname: 'editor',
        email: EDITOR,
      });
      const first = await token(page);
      expect(await callApiFrom(page, first)).toEqual({ reader: 'auth0|editor' });

      await page.goto(site.url);
      await start(page);
      const renewed = await renew(page);
      expect([await callApiFrom(page, renewed), renewed === first]).toEqual([{ reader: 'auth0|editor' }, false]);

      await page.goto(`${site.url}/profile`);
      await start(page);
      await page.evaluate(logout, site.url);
      await page.waitForURL(`${site.url}/`);
      await start(page);
      expect(await renew(page)).toBe('login_required');
    });

    test('a popup from another site, then silent renewal where third-party cookies are allowed', async () => {
      const page = await newPageWithThirdPartyCookies();
      await page.goto(farSite.url);
      await start(page);
      const [opened, finished] = [page.waitForEvent('popup'), page.evaluate(() => sdk.loginWithPopup())];
      const popup = await opened;
      await signIn(popup).catch((error) => expect(popup.isClosed(), error.message).toBe(true));
      await finished;
      const tokens = [await token(page), await renew(page)];
      expect([new Set(tokens).size, await site.statuses('/api/messages', tokens)]).toEqual([2, [200, 200]]);
    });

    test.each(['memory', 'localstorage'])(
      'rotating refresh tokens kept in %s need no cookie',
      async (cacheLocation) => {
        const page = await loginByRedirect(REQUEST, { useRefreshTokens: true, cacheLocation });
        await page.context().clearCookies({ name: /^keystead/ });
        for (let round = 0; round < 3; round++) {
          const renewed = await renew(page);
          expect([decodeJwt(renewed).gty, await callApiFrom(page, renewed)]).toEqual([
            'refresh_token',
            { reader: 'auth0|editor' },
          ]);
        }
      },
    );

    test('an error at the token endpoint can be read across origins', async () => {
      const user = await keystead.addUser();
      const page = await loginByRedirect(
        REQUEST,
        { useRefreshTokens: true, cacheLocation: 'localstorage' },
        user.email,
      );
      await user.update({ blocked: true });
      expect(await renew(page)).toBe('invalid_grant');
    });

    test.each([EDITOR, 'admin@example.com'])(
      'with the Management API as audience, %s logs in and gains no right',
      async (email) => {
        const page = await loginByRedirect(
          { audience: `${keystead.issuer}api/v2/`, scope: 'openid profile read:current_user' },
          {},
          email,
        );
        const claims = decodeJwt(await token(page));
        expect([claims.scope.split(' ').filter((scope) => scope.includes(':')), claims.permissions]).toEqual([
          [],
          undefined,
        ]);
      },
    );

    test('an origin that is not registered gets no message, even by naming one that is', async () => {
      const page = await loginByRedirect();
      await page.context().clearCookies({ name: /auth0/ });
      await page.goto(stranger.url);
      await page.evaluate(() =>
        addEventListener('message', ({ data }) => document.body.append(`got ${JSON.stringify(data)}`)),
      );
      for (const redirect_uri of [stranger.url, site.url]) {
        await start(page, { ...REQUEST, redirect_uri });
        const answered = page.waitForResponse(/\/authorize/);
        expect(
          await page.evaluate(() => sdk.getTokenSilently({ timeoutInSeconds: 1 }).catch((error) => error.error)),
        ).toBe('timeout');
        expect((await answered).status()).toBe(redirect_uri === site.url ? 200 : 400);
      }
      expect(await page.locator('body').innerText()).not.toContain('got');

      await page.evaluate(logout, stranger.url);
      await page.waitForURL(/v2\/logout/);
      expect(await heading(page)).toBe('We couldn’t complete that request');
    });
  });
}
