import { expect, test } from 'vitest';
import { describeInChromium, heading, signIn, useChromium } from '../support/chromium.ts';
import { useExpress, useSecureKeystead } from '../support/https.ts';
import { client } from '../support/tenant.ts';

const newPage = useChromium();
const site = await useExpress();
site.app.use((_request, response) => response.send('<h1>App</h1>'));
const keystead = await useSecureKeystead({
  clients: [
    client('app', {
      app_type: 'spa',
      grant_types: ['implicit'],
      callbacks: [`${site.url}/callback`],
      allowed_logout_urls: [site.url],
    }),
  ],
});
const LINK = `${keystead.issuer}authorize?response_type=id_token token&scope=full_access&audience=api1&client_id=app&redirect_uri=${site.url}/callback&state=s`;

async function fragmentOf(page) {
  await page.waitForURL(/callback#/);
  return Object.fromEntries(new URLSearchParams(new URL(page.url()).hash.slice(1)));
}

describeInChromium('a hand-built implicit link with no openid', () => {
  test.each(['&nonce=n', ''])('logs in, renews and logs out, with "%s"', async (nonce) => {
    const page = await newPage();
    await page.goto(LINK + nonce);
    await signIn(page);
    const answer = await fragmentOf(page);
    expect(answer).toMatchObject({ token_type: 'Bearer', expires_in: '7200', scope: 'full_access', state: 's' });
    expect((await keystead.verify(answer.access_token, 'api1')).payload).toMatchObject({
      aud: 'api1',
      scope: 'full_access',
      sub: 'auth0|editor',
    });
    expect(answer.id_token && (await keystead.verify(answer.id_token, 'app')).payload.nonce).toBe(
      nonce ? 'n' : undefined,
    );

    await page.goto(`${LINK + nonce}&prompt=none`);
    const { access_token } = await fragmentOf(page);
    expect((await keystead.verify(access_token, 'api1')).payload.scope).toBe('full_access');
    expect(access_token).not.toBe(answer.access_token);

    await page.goto(`${keystead.issuer}v2/logout?client_id=app`);
    expect(page.url()).toBe(`${site.url}/`);
    await page.goto(LINK + nonce);
    expect(await heading(page)).toBe('Sign in');
  });
});
