import { createRemoteJWKSet, jwtVerify } from 'jose';
import { expect, test } from 'vitest';
import { apiTokens } from '../support/api-tokens.ts';
import { bearerRoute } from '../support/bearer-route.ts';
import { useExpress, useSecureKeystead } from '../support/https.ts';
import { MESSAGES } from '../support/tenant.ts';

const keystead = await useSecureKeystead();
const { app, statuses } = await useExpress();
const issuer = `https://${keystead.domain}/`;
const keys = createRemoteJWKSet(new URL('.well-known/jwks.json', issuer));
app.get(
  '/',
  bearerRoute(async (token) => (await jwtVerify(token, keys, { issuer, audience: MESSAGES })).payload.scope.split(' ')),
);

test('jose', async () => {
  const { good, bad, lacking } = await apiTokens(keystead);
  expect(await statuses('/', [...good, ...bad, lacking])).toEqual([200, 200, 401, 401, 401, 401, 403]);
});
