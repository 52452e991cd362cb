import { hash, X509Certificate } from 'node:crypto';
import { decodeJwt, decodeProtectedHeader, jwtVerify, SignJWT } from 'jose';
import { describe, expect, test } from 'vitest';
import { PASSWORD_REALM } from '../../src/core/directory/client-rules.ts';
import { answerOf, credentials } from '../support/caller.ts';
import { dump } from '../support/database.ts';
import { startKeystead, useKeystead } from '../support/keystead.ts';
import { BANK, client, MESSAGES, tenant } from '../support/tenant.ts';

const SECRET = 'the-signing-secret-of-this-one-api';
const keystead = await useKeystead(
  tenant({
    resourceServers: [
      { identifier: 'shared', signing_alg: 'HS256', signing_secret: SECRET },
      { identifier: 'generated', signing_alg: 'HS256' },
      { identifier: 'pss', signing_alg: 'PS256' },
      { identifier: 'curve', signing_alg: 'ES256' },
    ],
    clients: [
      client('defaulting', {
        default_audience: BANK,
        grant_types: ['authorization_code', 'password', 'client_credentials'],
      }),
      client('realm-only', {
        grant_types: [PASSWORD_REALM],
        jwt_configuration: { alg: 'PS256' },
        allowed_origins: ['capacitor://localhost'],
      }),
    ],
    clientGrants: [BANK, 'api1'].map((audience) => ({ client_id: 'defaulting', audience })),
  }),
);
const audienceOf = ({ access_token }) => [decodeJwt(access_token).aud].flat()[0];

describe("other servers' paths", () => {
  test.each(['/oauth2/token', '/v1/token', '/connect/token'])('%s is the token endpoint', async (path) => {
    const { body } = await keystead.post(`${path}?ignored=1`, {
      ...credentials('reporter'),
      grant_type: 'client_credentials',
    });
    expect((await keystead.verify(body.access_token)).payload.sub).toBe('reporter@clients');
  });

  test.each(['/v1/keys', '/.well-known/openid-configuration/jwks'])('%s is the JWKS', async (path) => {
    expect((await keystead.get(path)).body).toEqual({ keys: (await keystead.services.keys.current()).publicJwks });
  });

  test('each key comes in a certificate too, with its thumbprint', async () => {
    const { keys } = (await keystead.get('/.well-known/jwks.json')).body;
    expect(keys.map(({ alg }) => alg)).toEqual(['RS256', 'RS256', 'PS256', 'PS256', 'ES256', 'ES256']);
    for (const key of keys) {
      const certificate = new X509Certificate(Buffer.from(key.x5c[0], 'base64'));
      expect(key).toMatchObject({
        ...certificate.publicKey.export({ format: 'jwk' }),
        x5t: hash('sha1', certificate.raw, 'base64url'),
      });
      expect(certificate.verify(certificate.publicKey)).toBe(true);
    }
  });
});

describe('signing algorithms', () => {
  test.each([
    ['shared', 'HS256'],
    ['pss', 'PS256'],
    ['curve', 'ES256'],
  ])('a token for %s is signed with %s, and works at userinfo', async (audience, alg) => {
    const { access_token, id_token } = (await keystead.passwordToken({ audience })).body;
    expect([access_token, id_token].map((token) => decodeProtectedHeader(token).alg)).toEqual([alg, 'RS256']);
    expect((await keystead.userinfo(access_token)).status).toBe(200);
  });

  test('a generated HS256 secret is printed once, and no secret is in the database or the log', async () => {
    const [, generated] = /HS256 key of generated\n +Secret: +(\w+)/.exec(keystead.printed);
    const { access_token } = (await keystead.passwordToken({ audience: 'generated' })).body;
    expect((await jwtVerify(access_token, Buffer.from(generated))).payload.sub).toBe('auth0|editor');
    const stored = JSON.stringify([await dump(keystead.database.DATABASE_URL), keystead.logLines]);
    expect([SECRET, generated].filter((secret) => stored.includes(secret))).toEqual([]);
  });

  test("an API's secret cannot make a token for another API", async () => {
    const claims = decodeJwt((await keystead.passwordToken({ audience: 'shared' })).body.access_token);
    for (const aud of [MESSAGES, 'generated', ['shared', MESSAGES]]) {
      const forged = await new SignJWT({ ...claims, aud })
        .setProtectedHeader({ alg: 'HS256' })
        .sign(Buffer.from(SECRET));
      expect(await keystead.introspect('messages-api', forged)).toEqual({ active: false });
      expect(await keystead.introspect('tool', forged)).toEqual({ active: false });
    }
  });

  test("nor can it read or revoke another API's login, or cause a server error", async () => {
    const [own, other] = [
      (await keystead.passwordToken({ audience: 'shared' })).body.access_token,
      (await keystead.passwordToken()).body.access_token,
    ];
    const forge = (claims) =>
      new SignJWT({ ...decodeJwt(own), ...claims }).setProtectedHeader({ alg: 'HS256' }).sign(Buffer.from(SECRET));
    for (const claims of [
      { gid: decodeJwt(other).gid },
      { gid: undefined },
      { gid: '\0' },
      { jti: '\0' },
      { exp: 1e17 },
    ]) {
      expect((await keystead.userinfo(await forge(claims))).status, JSON.stringify(claims)).toBe(401);
      expect((await keystead.revoke('tool', await forge(claims))).status).toBe(200);
    }
    await keystead.revoke('tool', await forge({ jti: decodeJwt(other).jti }));
    expect((await keystead.userinfo(other)).status).toBe(200);
  });

  test("an ID token follows its client's algorithm", async () => {
    const { id_token } = (await keystead.passwordToken({ clientId: 'realm-only', grant_type: PASSWORD_REALM })).body;
    expect((await keystead.verify(id_token, 'realm-only')).protectedHeader.alg).toBe('PS256');
  });
});

describe('a request that names no audience', () => {
  const none = { audience: undefined, clientId: 'defaulting' };

  test("gets the client's default by every grant, and one that names another gets that", async () => {
    const answers = [
      await keystead.login(none),
      (await keystead.passwordToken(none)).body,
      (await keystead.machineToken({ audience: undefined }, 'defaulting')).body,
    ];
    expect(answers.map(audienceOf)).toEqual([BANK, BANK, BANK]);
    expect(audienceOf(await keystead.login({ clientId: 'defaulting' }))).toBe(MESSAGES);
  });

  test("gets the tenant's default otherwise, unless it is a machine with one grant", async () => {
    await using other = await startKeystead({
      ...tenant(),
      tenant: { default_audience: 'api1', default_directory: 'staff' },
    });
    expect(audienceOf((await other.passwordToken({ audience: undefined, realm: 'staff' })).body)).toBe('api1');
    expect(audienceOf((await other.machineToken({ audience: undefined })).body)).toBe(MESSAGES);
  });
});

describe('CORS', () => {
  const origin = 'capacitor://localhost';

  test.each(['/oauth/token', '/oauth/revoke', '/userinfo', '/.well-known/jwks.json'])(
    "a preflight to %s allows the SDKs' headers",
    async (path) => {
      const headers = {
        origin,
        'access-control-request-method': 'POST',
        'access-control-request-headers': 'auth0-client,content-type',
      };
      const answer = await answerOf(fetch(keystead.url + path, { method: 'OPTIONS', headers }));
      expect([
        answer.status,
        answer.headers.get('access-control-allow-headers'),
        answer.headers.has('access-control-allow-credentials'),
      ]).toEqual([204, 'auth0-client,content-type', false]);
    },
  );

  test.each([{}, { password: 'wrong' }, { audience: 'nowhere' }, { client_secret: 'wrong' }])(
    'an allowed origin can read the answer to %j',
    async (fields) => {
      const { headers } = await keystead.passwordToken({ clientId: 'realm-only', ...fields }, { origin });
      expect(headers.get('access-control-allow-origin')).toBe(origin);
    },
  );

  test.each(['null', 'https://evil.example', 'http://localhost:5173'])(
    'the origin %s gets neither a token nor a profile',
    async (stranger) => {
      const { access_token } = (await keystead.passwordToken()).body;
      const answers = [
        await keystead.passwordToken({}, { origin: stranger }),
        await keystead.get(`/userinfo?access_token=${access_token}`, { origin: stranger }),
      ];
      for (const { status, headers } of answers)
        expect([status, headers.get('access-control-allow-origin')]).toEqual([400, null]);
    },
  );
});
