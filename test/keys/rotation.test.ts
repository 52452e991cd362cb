import { X509Certificate } from 'node:crypto';
import { createLocalJWKSet, decodeProtectedHeader, jwtVerify } from 'jose';
import { expect, test } from 'vitest';
import { tendKeys } from '../../src/core/keys/rotation.ts';
import { readKeys } from '../../src/core/keys/signing-keys.ts';
import { DAY, MINUTE } from '../../src/platform/time.ts';
import { advance } from '../support/clock.ts';
import { startKeystead } from '../support/keystead.ts';
import { managerOf } from '../support/management.ts';
import { client, HOME, tenant } from '../support/tenant.ts';

const jwksOf = async (keystead) => (await keystead.get('/.well-known/jwks.json')).body;
const newToken = async (keystead) => (await keystead.machineToken()).body.access_token;
const kidOf = (token) => decodeProtectedHeader(token).kid;
const isPublished = async (keystead, kid) => (await jwksOf(keystead)).keys.some((key) => key.kid === kid);

test('a rotation moves each key on, and whatever was issued or under way stays good', async () => {
  await using keystead = await startKeystead();
  const manager = await managerOf(keystead);
  const [agent, waiting] = [keystead.agent(), keystead.agent()];
  const tokens = await keystead.login({}, agent);
  const [code, form] = [await agent.code(), await waiting.authorize()];
  const cached = createLocalJWKSet(await jwksOf(keystead));

  const { kid, cert } = await manager.ok('POST', '/keys/signing/rotate');
  expect((await manager.get('/keys/signing')).map(({ state, alg }) => `${state} ${alg}`)).toEqual(
    ['current', 'next', 'previous'].flatMap((state) => ['RS256', 'PS256', 'ES256'].map((alg) => `${state} ${alg}`)),
  );
  const fresh = (await keystead.exchange(code)).body;
  for (const token of [fresh.access_token, fresh.id_token]) {
    expect((await jwtVerify(token, cached)).protectedHeader.kid).toBe(kid);
    await jwtVerify(token, new X509Certificate(cert).publicKey);
  }
  expect((await keystead.verify(tokens.access_token)).protectedHeader.kid).not.toBe(kid);
  expect((await keystead.userinfo(tokens.access_token)).status).toBe(200);
  expect((await keystead.refresh('web', tokens.refresh_token)).status).toBe(200);
  expect((await waiting.signIn(form)).redirect.searchParams.has('code')).toBe(true);
  expect(
    (await agent.visit(`/oidc/logout?id_token_hint=${tokens.id_token}&post_logout_redirect_uri=${HOME}`)).redirect.href,
  ).toBe(HOME);
});

test('a key does not sign until APIs have had time to fetch it, unless that is forced', async () => {
  await using keystead = await startKeystead();
  const manager = await managerOf(keystead);
  const rotate = async (body) => (await manager.call('POST', '/keys/signing/rotate', body)).status;
  expect((await Promise.all([rotate(), rotate()])).sort()).toEqual([201, 409]);
  advance(10 * MINUTE);
  expect([await rotate(), await rotate(), await rotate({ force: true })]).toEqual([201, 409, 201]);
});

test('a revoked key is gone from the JWKS at once, and its tokens are refused', async () => {
  await using keystead = await startKeystead();
  const [manager, token] = [await managerOf(keystead), await newToken(keystead)];
  const revoke = (body) => manager.call('PUT', `/keys/signing/${kidOf(token)}/revoke`, body);
  const cached = createLocalJWKSet(await jwksOf(keystead));
  expect((await revoke()).status).toBe(409);
  expect((await manager.call('PUT', '/keys/signing/unknown/revoke')).status).toBe(404);

  expect((await revoke({ force: true })).body).toMatchObject({ revoked: true });
  expect(await isPublished(keystead, kidOf(token))).toBe(false);
  expect(await keystead.introspect('reporter', token)).toEqual({ active: false });
  expect((await manager.call('GET', '/roles')).status).toBe(401);
  await jwtVerify(await newToken(keystead), cached);
  expect((await jwksOf(keystead)).keys).toHaveLength(6);
  const { db, vault } = keystead.services;
  expect((await readKeys(db, vault, ['revoked'])).map(({ jwk }) => 'd' in jwk)).toEqual([false]);
});

test('revoking all keys leaves none that a thief could have, and users stay signed in', async () => {
  await using keystead = await startKeystead();
  const [manager, tokens] = [await managerOf(keystead), await keystead.login()];
  await manager.ok('POST', '/keys/signing/rotate');
  const kids = async () => new Set((await jwksOf(keystead)).keys.map(({ kid }) => kid));
  const stolen = await kids();
  expect((await manager.call('POST', '/keys/signing/revoke-all')).status).toBe(409);
  await manager.ok('POST', '/keys/signing/revoke-all', { force: true });
  expect([(await kids()).size, (await kids()).isDisjointFrom(stolen)]).toEqual([6, true]);
  await keystead.verify((await keystead.refresh('web', tokens.refresh_token)).body.access_token);
});

test('on a schedule one of two replicas rotates, and the old key is retired once its longest token is dead', async () => {
  const file = {
    ...tenant({ clients: [client('lasting', { jwt_configuration: { lifetime_in_seconds: 40 * DAY } })] }),
    tenant: { signing_key_rotation_days: 60 },
  };
  await using keystead = await startKeystead(file);
  await using replica = await startKeystead(null, { ...keystead.database, ISSUER: keystead.issuer });
  const first = kidOf(await newToken(keystead));
  async function after(days) {
    advance(days * DAY);
    await Promise.all([tendKeys(keystead.services), tendKeys(replica.services)]);
    keystead.services.catalog.forget();
    return [
      kidOf(await newToken(keystead)) === first,
      await isPublished(keystead, first),
      (await jwksOf(keystead)).keys.length,
    ];
  }
  expect(await after(59)).toEqual([true, true, 6]);
  expect(await after(2)).toEqual([false, true, 9]);
  expect(await after(40)).toEqual([false, true, 9]);
  expect(await after(2)).toEqual([false, false, 6]);
});
