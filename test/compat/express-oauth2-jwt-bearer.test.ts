import { auth, claimIncludes, requiredScopes } from 'express-oauth2-jwt-bearer';
import { expect, test } from 'vitest';
import { apiTokens } from '../support/api-tokens.ts';
import { useExpress, useSecureKeystead } from '../support/https.ts';
import { BANK, MESSAGES } from '../support/tenant.ts';

const SECRET = 'the-signing-secret-of-this-one-api';
const keystead = await useSecureKeystead({
  resourceServers: ['HS256', 'PS256', 'ES256'].map((alg) => ({
    identifier: alg,
    signing_alg: alg,
    signing_secret: SECRET,
  })),
});
const { good, bad, lacking, user } = await apiTokens(keystead);
const { app, statuses } = await useExpress();
const issuerBaseURL = `https://${keystead.domain}/`;
const ok = (_request, response) => response.json({});
const tokenFor = async (audience) => (await keystead.passwordToken({ audience })).body.access_token;

const checkJwt = auth({ issuerBaseURL, audience: MESSAGES });
app.get('/scope', checkJwt, requiredScopes('read:messages'), ok);
app.get('/permission', checkJwt, claimIncludes('permissions', 'write:messages'), ok);
app.get('/strict', auth({ issuerBaseURL, audience: [BANK, MESSAGES], strict: true }), ok);
app.get('/HS256', auth({ issuer: issuerBaseURL, audience: 'HS256', secret: SECRET, tokenSigningAlg: 'HS256' }), ok);
for (const alg of ['PS256', 'ES256'])
  app.get(`/${alg}`, auth({ issuerBaseURL, audience: alg, tokenSigningAlg: alg }), ok);

test('requiredScopes', async () => {
  expect(await statuses('/scope', [...good, ...bad, lacking])).toEqual([200, 200, 401, 401, 401, 401, 403]);
});

test('claimIncludes, which answers a missing value with 401', async () => {
  expect(await statuses('/permission', [...good, lacking])).toEqual([200, 200, 401]);
});

test('strict mode takes the RFC 9068 dialect and no other', async () => {
  expect(await statuses('/strict', [await tokenFor(BANK), user])).toEqual([200, 401]);
});

test.each(['HS256', 'PS256', 'ES256'])('an API signed with %s', async (alg) => {
  expect(await statuses(`/${alg}`, [await tokenFor(alg), user])).toEqual([200, 401]);
});
