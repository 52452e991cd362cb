import { decodeJwt, decodeProtectedHeader, SignJWT, UnsecuredJWT } from 'jose';
import { describe, expect, test } from 'vitest';
import { tendKeys } from '../../src/core/keys/rotation.ts';
import { DAY, HOUR } from '../../src/platform/time.ts';
import { advance } from '../support/clock.ts';
import { startKeystead, useKeystead } from '../support/keystead.ts';
import { managerOf } from '../support/management.ts';
import { runCommand } from '../support/server-process.ts';
import { BANK, EDITOR, MESSAGES, permission, tenant } from '../support/tenant.ts';

const keystead = await useKeystead(tenant({ roles: [{ name: 'Admin', permissions: [permission('admin:access')] }] }));
const manager = await managerOf(keystead);
const explain = (...args) => runCommand(['explain', ...args], { ...keystead.database, ISSUER: keystead.issuer });

describe('a request', () => {
  const ask = (question) => manager.ok('POST', '/explain/access', question);

  test('is explained scope by scope on the command line', async () => {
    const { status, stdout } = await explain(
      '--client',
      'web',
      '--user',
      EDITOR,
      '--audience',
      MESSAGES,
      '--scope',
      'openid read:messages',
      'admin:access',
      'nonsense',
    );
    expect(status).toBe(0);
    expect(stdout).toMatch(/read:messages +kept: the role Editor has it/);
    expect(stdout).toMatch(/admin:access +dropped: none of the user's roles has it; role Admin does/);
    expect(stdout).toMatch(/nonsense +dropped: the API does not define it/);
    expect(stdout).toMatch(/scope +"openid read:messages"/);
  });

  test.each([
    ['web', MESSAGES, 'openid email offline_access read:messages admin:access'],
    ['partner', MESSAGES, 'read:messages'],
    ['spa', BANK, 'view:balance offline_access'],
    ['web', 'api1', 'nonsense'],
    ['reporter', MESSAGES, undefined],
  ])('by %s for %s is shown the very token that it gets', async (client, audience, scope) => {
    const isMachine = client === 'reporter';
    const { access_token } = isMachine
      ? (await keystead.machineToken()).body
      : await keystead.login({ clientId: client, audience, scope });
    const { token } = await ask({ client, audience, scope, user: isMachine ? undefined : EDITOR });
    const lasting = ({ jti: _a, gid: _b, gty: _c, amr: _d, auth_time: _e, iat, exp, ...claims }) => ({
      ...claims,
      lifetime: exp - iat,
    });
    expect(lasting(token.claims)).toEqual(lasting(decodeJwt(access_token)));
    expect(decodeProtectedHeader(access_token)).toMatchObject(token.header);
  });

  test.each([
    [{ client: 'reporter', audience: BANK }, 'no grant for'],
    [{ client: 'reporter', scope: 'admin:access' }, 'more than it may have: admin:access'],
    [{ client: 'web', audience: MESSAGES }, 'name a user'],
    [{ client: 'reporter', user: EDITOR }, 'cannot use authorization_code'],
    [{ client: 'web', user: EDITOR, audience: `${MESSAGES}/` }, `did you mean ${MESSAGES}?`],
  ])('%j would be refused', async (question, cause) => {
    const { issued, refusals, token } = await ask(question);
    expect([issued, token, refusals.join(' ')]).toEqual([false, undefined, expect.stringContaining(cause)]);
  });

  test('for a blocked user, an unknown one, or no audience', async () => {
    const { email } = await keystead.addUser({ blocked: true });
    expect((await ask({ client: 'web', user: email })).refusals).toEqual(['The user is blocked.']);
    expect((await ask({ client: 'The web app', user: 'auth0|editor' })).notes.join()).toContain('not a JWT');
    expect((await manager.call('POST', '/explain/access', { client: 'web', user: 'nobody' })).status).toBe(404);
  });
});

describe('a token', async () => {
  const tokens = await keystead.login({ scope: 'openid offline_access read:messages' });
  const good = tokens.access_token;
  const reasons = async (question, by = manager) =>
    (await by.ok('POST', '/explain/token', question)).faults.map(({ reason }) => reason);
  const [header, payload, signature] = good.split('.');
  const encoded = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');

  test('that is good has no fault, however it was pasted', async () => {
    const pasted = `Authorization: Bearer "${good.slice(0, 80)}\n${good.slice(80)}"`;
    expect(
      await reasons({ token: pasted, audience: MESSAGES, issuer: keystead.issuer, scope: 'read:messages' }),
    ).toEqual([]);
    expect((await explain(good)).stdout).toContain('Nothing is wrong');
  });

  // biome-ignore format: a table
  test.each([
    ['for another audience', { token: good, audience: BANK }, `but the API expects "${BANK}"`],
    ['with an audience off by a slash', { token: good, audience: `${MESSAGES}/` }, 'trailing slash'],
    ['with an issuer off by a slash', { token: good, issuer: keystead.url }, 'trailing slash'],
    ['without the scope', { token: good, scope: 'write:messages' }, 'the app did not ask for it'],
    ['that is an ID token', { token: tokens.id_token }, 'This is an ID token'],
    ['that is a refresh token', { token: tokens.refresh_token }, 'This is a refresh token'],
    ['without an audience', { token: (await keystead.login({ audience: undefined })).access_token }, 'works only at /userinfo'],
    ['that was changed', { token: `${header}.${encoded({ ...decodeJwt(good), sub: 'other' })}.${signature}` }, 'signature does not match'],
    ['that was cut short', { token: `${header}.${payload.slice(0, 50)}` }, 'cut short'],
    ['of another server', { token: `${encoded({ alg: 'RS256', kid: 'other' })}.${payload}.${signature}` }, "not one of this Keystead's"],
    ['that is unsigned', { token: new UnsecuredJWT(decodeJwt(good)).encode() }, 'not signed'],
    ['with a made-up secret', { token: await new SignJWT(decodeJwt(good)).setProtectedHeader({ alg: 'HS256' }).sign(Buffer.alloc(32)) }, 'no API that has such a secret'],
  ])('%s', async (_name, question, cause) => {
    expect(await reasons(question)).toEqual([expect.stringContaining(cause)]);
  });

  test('with claims of the wrong types is explained, not a server error', async () => {
    for (const value of [null, 1e300, -1e300, {}, [[]], '\0', true]) {
      const claims = Object.fromEntries(Object.keys(decodeJwt(good)).map((name) => [name, value]));
      for (const head of [{ alg: value, kid: value }, { alg: 'HS256' }])
        expect(
          await reasons({ token: `${encoded(head)}.${encoded(claims)}.`, audience: 'a', issuer: 'b', scope: 'c' }),
        ).not.toEqual([]);
    }
  });

  test('that has expired, been revoked, or lost its login or its user', async () => {
    const user = await keystead.addUser();
    const [revoked, loggedOut, blocked] = [
      await keystead.login(),
      await keystead.login(),
      await keystead.login({ username: user.email }),
    ];
    await keystead.revoke('web', revoked.access_token);
    await keystead.revoke('web', loggedOut.refresh_token);
    await user.update({ blocked: true });
    expect(await reasons({ token: revoked.access_token })).toEqual([expect.stringContaining('it has been revoked')]);
    expect(await reasons({ token: loggedOut.access_token })).toEqual([
      expect.stringContaining('its login has been revoked'),
    ]);
    expect(await reasons({ token: blocked.access_token })).toEqual([expect.stringContaining('its user is blocked')]);
    advance(2 * HOUR);
    expect(await reasons({ token: good })).toEqual([expect.stringContaining('It expired at')]);
  });

  test('whose key has been revoked or retired', async () => {
    await using other = await startKeystead();
    const tokenThenRotate = async () => {
      const token = (await other.machineToken()).body.access_token;
      await (await managerOf(other)).ok('POST', '/keys/signing/rotate', { force: true });
      return token;
    };
    const [retired, revoked] = [await tokenThenRotate(), await tokenThenRotate()];
    await (await managerOf(other)).ok('PUT', `/keys/signing/${decodeProtectedHeader(revoked).kid}/revoke`);
    expect(await reasons({ token: revoked }, await managerOf(other))).toEqual([
      expect.stringContaining('Its key was revoked'),
    ]);
    advance(32 * DAY);
    await tendKeys(other.services);
    expect((await reasons({ token: retired }, await managerOf(other)))[0]).toContain('Its key was retired');
  });
});
