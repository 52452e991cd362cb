import { X509Certificate } from 'node:crypto';
import { promisify } from 'node:util';
import jwt from 'jsonwebtoken';
import jwksClient from 'jwks-rsa';
import { expect, test } from 'vitest';
import { apiTokens } from '../support/api-tokens.ts';
import { bearerRoute } from '../support/bearer-route.ts';
import { useExpress, useSecureKeystead } from '../support/https.ts';
import { MESSAGES } from '../support/tenant.ts';

const keystead = await useSecureKeystead();
const { app, statuses } = await useExpress();
const { good, bad, lacking, user } = await apiTokens(keystead);
const EXPECTED = { audience: MESSAGES, issuer: `https://${keystead.domain}/`, algorithms: ['RS256'] };

test('jsonwebtoken with jwks-rsa', async () => {
  const keys = jwksClient({ jwksUri: `https://${keystead.domain}/.well-known/jwks.json` });
  const getKey = ({ kid }, callback) => keys.getSigningKey(kid, (error, key) => callback(error, key?.getPublicKey()));
  app.get(
    '/',
    bearerRoute(async (token) => (await promisify(jwt.verify)(token, getKey, EXPECTED)).scope.split(' ')),
  );
  expect(await statuses('/', [...good, ...bad, lacking])).toEqual([200, 200, 401, 401, 401, 401, 403]);
});

test("jsonwebtoken with the certificate in x5c, from IdentityServer's path", async () => {
  const { keys } = (await keystead.get('/.well-known/openid-configuration/jwks')).body;
  const { x5c } = keys.find(({ kid }) => kid === jwt.decode(user, { complete: true }).header.kid);
  expect(jwt.verify(user, new X509Certificate(Buffer.from(x5c[0], 'base64')).toString(), EXPECTED).sub).toBe(
    'auth0|editor',
  );
});
