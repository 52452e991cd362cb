import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { answerOf, credentials } from '../support/caller.ts';
import { useKeystead } from '../support/keystead.ts';
import { BANK, client, MESSAGES, secretOf, tenant } from '../support/tenant.ts';

const BASE64_SECRET = 'k+9/Zm9vYmFy+Zm9vYmFyZm9vYmFy==';
const keystead = await useKeystead(
  tenant({
    clients: [
      client('teller', { app_type: 'non_interactive', client_secret: BASE64_SECRET }),
      client('native', { app_type: 'native', grant_types: ['client_credentials'], callbacks: [] }),
    ],
    clientGrants: [
      { client_id: 'teller', audience: BANK, scope: ['view:balance', 'transfer:funds'] },
      { client_id: 'teller', audience: 'api1', scope: [] },
      { client_id: 'native', audience: MESSAGES, scope: ['read:messages'] },
    ],
  }),
);
const REQUEST = { grant_type: 'client_credentials', audience: MESSAGES };
const basic = (id, secret) => ({ authorization: `Basic ${btoa(`${id}:${secret}`)}` });
const asTeller = (fields) =>
  keystead.machineToken({ client_secret: BASE64_SECRET, audience: BANK, ...fields }, 'teller');

test('a machine that names no scope gets all of its grant', async () => {
  const { body, headers } = await keystead.machineToken();
  const { payload } = await keystead.verify(body.access_token);
  expect(body).toEqual({
    access_token: body.access_token,
    token_type: 'Bearer',
    expires_in: 3600,
    scope: 'read:messages write:messages',
  });
  expect(headers.get('cache-control')).toBe('no-store');
  expect(payload).toEqual({
    iss: keystead.issuer,
    sub: 'reporter@clients',
    aud: MESSAGES,
    iat: expect.any(Number),
    exp: payload.iat + 3600,
    jti: expect.any(String),
    azp: 'reporter',
    client_id: 'reporter',
    gty: 'client-credentials',
    scope: 'read:messages write:messages',
    permissions: ['read:messages', 'write:messages'],
  });
});

test('a machine may ask for less', async () => {
  const { body } = await keystead.machineToken({ scope: 'read:messages' });
  expect(decodeJwt(body.access_token)).toMatchObject({ scope: 'read:messages', permissions: ['read:messages'] });
});

test.each([
  ['a Basic secret', () => keystead.post('/oauth/token', REQUEST, basic('reporter', secretOf('reporter')))],
  ['resource for audience', () => keystead.machineToken({ audience: undefined, resource: MESSAGES })],
  ['both, alike', () => keystead.machineToken({ resource: MESSAGES })],
  ['no audience, having one grant', () => keystead.machineToken({ audience: undefined })],
  ['a doubled slash', () => keystead.post('//oauth/token', { ...REQUEST, ...credentials('reporter') })],
  [
    'a JSON body, with nulls and options of the SDK',
    () =>
      answerOf(
        fetch(`${keystead.url}/oauth/token`, {
          method: 'POST',
          headers: { 'content-type': 'application/json; charset=utf-8' },
          body: JSON.stringify({ ...REQUEST, ...credentials('reporter'), scope: null, timeoutInSeconds: 5 }),
        }),
      ),
  ],
])('a token is issued for %s', async (_how, send) => {
  expect((await keystead.verify((await send()).body.access_token)).payload.sub).toBe('reporter@clients');
});

test.each([BASE64_SECRET, encodeURIComponent(BASE64_SECRET)])(
  'a secret with a plus works in Basic as %s',
  async (secret) => {
    expect((await keystead.post('/oauth/token', { ...REQUEST, audience: BANK }, basic('teller', secret))).status).toBe(
      200,
    );
  },
);

test('a scope that needs a second factor never goes to a machine', async () => {
  expect(decodeJwt((await asTeller()).body.access_token)).toMatchObject({
    scope: 'view:balance',
    permissions: ['view:balance'],
  });
  expect((await asTeller({ scope: 'transfer:funds' })).body.error).toBe('invalid_scope');
});

test.each([
  [
    'a scope beyond the grant',
    () => keystead.machineToken({ scope: 'read:messages admin:access' }),
    400,
    'invalid_scope',
    'Client has not been granted scopes: admin:access',
  ],
  ['a scope that does not exist', () => keystead.machineToken({ scope: 'nonsense' }), 400, 'invalid_scope', 'nonsense'],
  ['openid', () => keystead.machineToken({ scope: 'openid' }), 400, 'invalid_scope', 'openid'],
  ['an API without a grant', () => keystead.machineToken({ audience: BANK }), 400, 'invalid_target', 'clientGrants'],
  [
    'the Management API',
    () => keystead.machineToken({ audience: `${keystead.url}/api/v2/` }),
    400,
    'invalid_target',
    'clientGrants',
  ],
  ['an unknown API', () => keystead.machineToken({ audience: 'nowhere' }), 400, 'invalid_target', 'resourceServers'],
  [
    'two different APIs',
    () => keystead.machineToken({ resource: BANK }),
    400,
    'invalid_target',
    'audience and resource',
  ],
  ['no audience, having two grants', () => asTeller({ audience: undefined }), 400, 'invalid_target', 'audience'],
  [
    'a client without the grant type',
    () => keystead.machineToken({}, 'web'),
    400,
    'unauthorized_client',
    'grant_types',
  ],
  [
    'a public client',
    () => keystead.machineToken({}, 'native'),
    400,
    'unauthorized_client',
    'token_endpoint_auth_method',
  ],
  ['an unknown client', () => keystead.machineToken({}, 'nobody'), 401, 'invalid_client', ''],
  [
    "another client's secret",
    () => keystead.machineToken({ client_secret: secretOf('web') }),
    401,
    'invalid_client',
    '',
  ],
  ['an unknown grant type', () => keystead.machineToken({ grant_type: 'magic' }), 400, 'unsupported_grant_type', ''],
])('%s is refused', async (_what, send, status, error, description) => {
  expect(await send()).toMatchObject({
    status,
    body: { error, error_description: expect.stringContaining(description) },
  });
});

test('neither the stored hash nor the stand-in that the provider holds is a secret', async () => {
  const { secret_hash } = await keystead.services.catalog.client('reporter');
  for (const client_secret of [secret_hash, 'hashed'])
    expect((await keystead.machineToken({ client_secret })).status).toBe(401);
});
