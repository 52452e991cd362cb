import { request } from 'node:https';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { useSecureKeystead } from '../support/https.ts';
import { CALLBACK } from '../support/tenant.ts';

const keystead = await useSecureKeystead();
const FORGED = {
  host: 'evil.example',
  forwarded: 'host=evil.example;proto=http',
  'x-forwarded-host': 'evil.example',
  'x-forwarded-proto': 'http',
  'x-forwarded-port': '81',
  'x-forwarded-prefix': '/evil.example',
};

/** Every URL and cookie path in the answer. fetch would not let the Host header be forged. */
async function urlsOf(url, headers) {
  const response = await new Promise((resolve, reject) =>
    request(url, { headers, servername: 'localhost' }, resolve).on('error', reject).end(),
  );
  const answer = `${response.rawHeaders.join('\n')}\n${await text(response)}`;
  return answer
    .match(/https?:\/\/[^\s"<]+|path=[^;\n]+|(?:href|src)="[^"]+/gi)
    .map((found) => found.replace(/(login|authorize)\/[\w-]+/, '$1/id'));
}

test('a forged Host or X-Forwarded-* header changes no URL', async () => {
  const agent = keystead.agent();
  await agent.code();
  const login = await agent.authorize({ prompt: 'login' });
  const authorize = `/authorize?client_id=web&response_type=code&redirect_uri=${CALLBACK}&prompt=login`;
  for (const url of [
    login.url,
    ...['/', '/.well-known/openid-configuration', authorize, '/oidc/logout', '/userinfo'].map(
      (path) => keystead.url + path,
    ),
  ]) {
    const cookie = await agent.jar.getCookieString(url);
    expect(await urlsOf(url, { cookie, ...FORGED }), url).toEqual(await urlsOf(url, { cookie }));
  }
  expect(await urlsOf(`${keystead.url}/v2/logout`, FORGED)).toEqual([`${keystead.url}/oidc/logout/success`]);
});
