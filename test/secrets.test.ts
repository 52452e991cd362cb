import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { dump, newDatabase, scratchFile } from './support/database.ts';
import { startServer } from './support/server-process.ts';
import { CALLBACK, PASSWORD, secretOf, tenant } from './support/tenant.ts';

function spellings(secret) {
  const forms = [Buffer.from(secret), createHash('sha256').update(secret).digest()];
  return [
    secret,
    encodeURIComponent(secret),
    ...forms.flatMap((bytes) => [
      bytes.toString('hex'),
      bytes.toString('base64url'),
      bytes.toString('base64').replaceAll('=', ''),
    ]),
  ];
}

test('neither the database nor the log holds any secret that the flows used', async () => {
  const database = await newDatabase();
  const file = tenant();
  const ADMIN_PASSWORD = 'the password of the administrator';
  await using server = await startServer({
    ...database,
    CONFIG_FILE: scratchFile(file),
    ADMIN_PASSWORD,
    LOG_LEVEL: 'trace',
  });

  const secrets = new Set([PASSWORD, ADMIN_PASSWORD, database.ENCRYPTION_KEY, new URL(database.DATABASE_URL).password]);
  const keep = (...values) => values.filter(Boolean).map((value) => secrets.add(value));
  const keepTokens = (body) => {
    expect(body.access_token).toBeTruthy();
    keep(body.access_token, body.refresh_token, body.id_token);
    return body;
  };
  keep(...file.clients.map((client) => client.client_secret));

  const agent = server.agent();
  const keepBrowser = async (page) => {
    keep(
      ...Object.values(agent.form(page).fields),
      ...(await agent.jar.store.getAllCookies())
        .filter(({ key }) => key !== 'keystead_restart')
        .map(({ value }) => value),
    );
    return page;
  };
  const login = await keepBrowser(await agent.authorize());
  keep('a wrong password', 'a-password-typed-as-the-address', 'a-wrong-client-secret');
  await agent.signIn(login, undefined, 'a wrong password');
  await agent.signIn(login, 'a-password-typed-as-the-address');
  await server.machineToken({ client_secret: 'a-wrong-client-secret' });
  await server.machineToken({ client_id: secretOf('reporter') });

  for (const request of [{}, { clientId: 'spa' }, { clientId: 'partner' }, { audience: undefined }]) {
    const code = await agent.code(request);
    keep(code.code, code.verifier);
    const tokens = keepTokens((await server.exchange(code)).body);
    const renewed = keepTokens((await server.refresh(code.clientId, tokens.refresh_token)).body);
    expect((await server.userinfo(renewed.access_token)).status).toBe(200);
    expect((await server.introspect(code.clientId, renewed.refresh_token)).active).toBe(true);
    await server.get(`/userinfo?access_token=${tokens.access_token}`);
    await server.get(`/nowhere/${tokens.refresh_token}`);
    await server.revoke(code.clientId, tokens.access_token);
    await server.exchange(code, { redirect_uri: `${CALLBACK}/other` });
    // These two pages are left open, so that what they stored is still there.
    await keepBrowser(await agent.authorize({ ...request, prompt: 'login', id_token_hint: tokens.id_token }));
    await keepBrowser(await agent.visit('/oidc/logout'));
  }
  keepTokens((await server.passwordToken()).body);
  keepTokens((await server.machineToken()).body);
  keep((await agent.code()).code);
  const { keys } = (await server.get('/.well-known/jwks.json')).body;
  await server.stop();

  const tables = await dump(database.DATABASE_URL);
  for (const table of ['artifacts', 'sessions', 'refresh_tokens', 'throttles', 'audit_events', 'revoked_jwts'])
    expect(tables[table], table).not.toEqual([]);
  const haystacks = { database: Object.values(tables).flat().join('\n'), log: server.stdout + server.stderr };
  expect(haystacks.log).toContain('refused a request');
  expect(secrets.size).toBeGreaterThan(60);

  for (const [where, haystack] of Object.entries(haystacks)) {
    expect(
      [...secrets].filter((secret) => spellings(secret).some((spelling) => haystack.includes(spelling))),
      where,
    ).toEqual([]);
    // A key stored in the clear would show its public half next to the private one.
    for (const { n, x } of keys) expect(haystack).not.toContain(n ?? x);
  }
  for (const row of tables.users) expect(row).toMatch(/\$argon2id\$v=19\$m=19456,(t=2,p=1|p=1,t=2)\$/);
});
