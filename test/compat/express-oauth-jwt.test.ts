import { secure } from 'express-oauth-jwt';
import { createRemoteJWKSet } from 'jose';
import { expect, test } from 'vitest';
import { useExpress, useSecureKeystead } from '../support/https.ts';

const keystead = await useSecureKeystead();
const { app, statuses } = await useExpress();
const keys = createRemoteJWKSet(new URL(`https://${keystead.domain}/.well-known/jwks.json`));
app.get(
  '/',
  secure(keys, { scope: ['full_access'], claims: [{ name: 'roles', value: 'Editor' }] }),
  (_request, response) => response.json({}),
);

test('express-oauth-jwt with a roles claim, which answers 401 only when there is no token', async () => {
  const tokenFor = async (request) =>
    (await keystead.passwordToken({ audience: 'api1', scope: 'full_access', ...request })).body.access_token;
  const [editor, unscoped] = [await tokenFor(), await tokenFor({ scope: 'openid' })];
  const roleless = await tokenFor({ username: (await keystead.addUser({ roles: [] })).email });
  expect(await statuses('/', [editor, undefined, roleless, unscoped, editor.slice(0, -4)])).toEqual([
    200, 401, 403, 403, 403,
  ]);
});
