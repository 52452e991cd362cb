import OktaJwtVerifier from '@okta/jwt-verifier';
import { expect, test } from 'vitest';
import { putApi } from '../../src/core/directory/apis.ts';
import { apiTokens } from '../support/api-tokens.ts';
import { bearerRoute } from '../support/bearer-route.ts';
import { useExpress, useSecureKeystead } from '../support/https.ts';
import { MESSAGES, secretOf } from '../support/tenant.ts';

const keystead = await useSecureKeystead();
await keystead.change((change) => putApi(change, { identifier: MESSAGES, include_okta_claims: true }));
const { app, statuses } = await useExpress();
const { issuer } = keystead;

test('@okta/jwt-verifier, which finds the keys at //v1/keys and reads scp', async () => {
  const verifier = new OktaJwtVerifier({ issuer });
  app.get(
    '/',
    bearerRoute(async (token) => (await verifier.verifyAccessToken(token, MESSAGES)).claims.scp),
  );
  const { good, bad, lacking } = await apiTokens(keystead);
  expect(await statuses('/', [...good, ...bad, lacking])).toEqual([200, 200, 401, 401, 401, 401, 403]);
});

test('a token fetched as from Okta, with no audience, passes assertions on cid and scp', async () => {
  const basic = { authorization: `Basic ${btoa(`reporter:${secretOf('reporter')}`)}` };
  const { access_token } = (
    await keystead.post('//v1/token', { grant_type: 'client_credentials', scope: 'read:messages' }, basic)
  ).body;
  const verify = (cid) =>
    new OktaJwtVerifier({ issuer, assertClaims: { cid, 'scp.includes': ['read:messages'] } }).verifyAccessToken(
      access_token,
      MESSAGES,
    );
  expect((await verify('reporter')).claims.sub).toBe('reporter@clients');
  await expect(verify('web')).rejects.toThrow('cid');
});
