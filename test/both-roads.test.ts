import * as fc from 'fast-check';
import { decodeProtectedHeader, jwtVerify } from 'jose';
import { Provider } from 'oidc-provider';
import { expect, onTestFinished, test, vi } from 'vitest';
import { advance } from './support/clock.ts';
import { useKeystead } from './support/keystead.ts';
import { client, secretOf, tenant } from './support/tenant.ts';

const SHARED = 'a shared secret that is long enough for HS256';
const scopes = [{ value: 'read' }, { value: 'write' }, { value: 'profile' }, { value: 'pay', require_mfa: true }];
const APIS = [
  { identifier: 'rs', scopes },
  {
    identifier: 'https://es.example.com/a b',
    scopes,
    signing_alg: 'ES256',
    token_dialect: 'rfc9068_profile_authz',
    token_lifetime: 60,
  },
  { identifier: 'ps', scopes, signing_alg: 'PS256', include_roles: true, include_okta_claims: true },
  { identifier: 'hs', scopes, signing_alg: 'HS256', signing_secret: SHARED, token_dialect: 'access_token_authz' },
  { identifier: 'bare' },
];
const ODD_SECRET = 'with+plus/and=signs%41-0123456789abcdef';
const machine = (id, fields) => client(id, { app_type: 'non_interactive', ...fields });
const grant = (client_id, { identifier: audience, scopes }) => ({
  client_id,
  audience,
  scope: scopes ? ['read', 'profile', 'pay'] : [],
});
const keystead = await useKeystead(
  tenant({
    resourceServers: APIS,
    clients: [
      machine('many', { default_audience: 'ps' }),
      machine('one'),
      machine('odd', { client_secret: ODD_SECRET }),
      machine('none'),
    ],
    clientGrants: [...APIS.map((api) => grant('many', api)), ...['one', 'odd', 'web'].map((id) => grant(id, APIS[0]))],
  }),
);

const mostly = (usual, ...rare) =>
  fc.oneof({ arbitrary: fc.constantFrom(...usual), weight: 6 }, { arbitrary: fc.constantFrom(...rare), weight: 1 });
const requests = fc.record({
  id: mostly(['many', 'many', 'many', 'one', 'odd'], 'none', 'web', 'spa', 'nobody', 'keystead:console'),
  secret: mostly(['right'], 'wrong', ''),
  via: mostly(
    ['form', 'json', 'basic', 'basic and id'],
    'both',
    'basic and another id',
    'lower case',
    'unpadded',
    'bearer',
  ),
  field: mostly(['audience'], 'resource'),
  audience: mostly(
    [...APIS.map(({ identifier }) => identifier), 'rs', undefined],
    'unknown',
    '',
    `${keystead.url}/userinfo`,
  ),
  scope: mostly([undefined, 'read', 'profile read', ' read  read '], 'write', 'pay', 'openid', 'read "', ' ', ''),
});

function asFetch({ id, secret: kind, via, field, audience, scope }, extra) {
  const secret = kind === 'right' ? (id === 'odd' ? ODD_SECRET : secretOf(id)) : kind;
  const basic = btoa(`${id}:${secret}`);
  const [authorization, client_id, client_secret] = {
    form: [undefined, id, secret],
    json: [undefined, id, secret],
    basic: [`Basic ${basic}`],
    'basic and id': [`Basic ${basic}`, id],
    both: [`Basic ${basic}`, id, secret],
    'basic and another id': [`Basic ${basic}`, 'reporter'],
    'lower case': [`basic ${basic}`],
    unpadded: [`Basic ${basic.replaceAll('=', '')}!`],
    bearer: [`Bearer ${basic}`, id],
  }[via];
  const json = JSON.stringify({
    grant_type: 'client_credentials',
    client_id,
    client_secret,
    [field]: audience,
    scope,
    ...extra,
  });
  return {
    method: 'POST',
    headers: { ...(authorization && { authorization }), ...(via === 'json' && { 'content-type': 'application/json' }) },
    body: via === 'json' ? json : new URLSearchParams(JSON.parse(json)),
  };
}

async function outcomeOf(request, extra, added) {
  added.mockClear();
  const response = await fetch(`${keystead.url}/oauth/token`, asFetch(request, extra));
  const { access_token, ...body } = await response.json();
  const { date, 'content-length': length, vary, ...headers } = Object.fromEntries(response.headers);
  const outcome = { status: response.status, headers, body, events: added.mock.calls };
  if (!access_token) return structuredClone(outcome);
  const header = decodeProtectedHeader(access_token);
  const key = header.alg === 'HS256' ? Buffer.from(SHARED) : (await keystead.services.keys.current()).verifier;
  const { jti, ...claims } = (await jwtVerify(access_token, key)).payload;
  return structuredClone({ ...outcome, header, claims, hasId: /^[\w-]{32,64}$/.test(jti) });
}

test('a machine gets the same answer, token and audit event by the direct road as from the provider', async () => {
  advance(0);
  const added = vi.spyOn(keystead.services.events, 'add');
  const reachedProvider = vi.spyOn(Provider.prototype, 'handleRequest');
  onTestFinished(() => vi.restoreAllMocks());
  const seen = { direct: 0, refused: 0 };

  const bothAgree = fc.asyncProperty(requests, async (request) => {
    reachedProvider.mockClear();
    const plain = await outcomeOf(request, {}, added);
    if (reachedProvider.mock.calls.length === 0) seen.direct++;
    if (plain.status !== 200) seen.refused++;
    reachedProvider.mockClear();
    // The provider ignores a parameter that it does not know, and the direct road takes no request that has one.
    expect(plain).toEqual(await outcomeOf(request, { unknown: 'x' }, added));
    expect(reachedProvider).toHaveBeenCalledOnce();
  });
  await fc.assert(bothAgree, { seed: 20261221, numRuns: 400 });
  expect(Math.min(seen.direct, seen.refused)).toBeGreaterThan(100);
});
