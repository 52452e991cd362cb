import { createRemoteJWKSet, jwtVerify } from 'jose';
import { expect, test, vi } from 'vitest';
import { newDatabase, scratchFile } from '../support/database.ts';
import { freePort } from '../support/ports.ts';
import { runCommand, startServer } from '../support/server-process.ts';
import { MESSAGES, tenant } from '../support/tenant.ts';

test('an API that caches the JWKS sees no failure while keys rotate under traffic on two replicas', async () => {
  const PORT = String(await freePort());
  const shared = { ...(await newDatabase()), ISSUER: `http://localhost:${PORT}/` };
  await using first = await startServer({ ...shared, PORT, CONFIG_FILE: scratchFile(tenant()) });
  await using second = await startServer(shared);
  const servers = [first, second];

  // The worst of caches never fetches again. The worst of the other kind asks a replica each time.
  const jwksAt = (server, options) => createRemoteJWKSet(new URL(`${server.url}/.well-known/jwks.json`), options);
  const forever = jwksAt(first, { cacheMaxAge: Number.POSITIVE_INFINITY, cooldownDuration: Number.POSITIVE_INFINITY });
  const signed = [new Map(), new Map()];
  const failures = [];
  let isRunning = true;

  async function traffic(index) {
    const [signer, other] = [servers[index], servers[1 - index]];
    while (isRunning) {
      const { access_token } = (await signer.machineToken()).body;
      for (const keys of [forever, jwksAt(other)]) {
        const {
          protectedHeader: { kid },
        } = await jwtVerify(access_token, keys, { issuer: shared.ISSUER, audience: MESSAGES });
        signed[index].set(kid, (signed[index].get(kid) ?? 0) + 1);
      }
      expect(await other.introspect('messages-api', access_token)).toMatchObject({ active: true });
    }
  }
  const workers = [0, 1, 0, 1].map((index) => traffic(index).catch((error) => failures.push(error)));
  const busyWith = (keys) =>
    vi.waitUntil(
      () =>
        failures.length > 0 ||
        signed.every((counts) => [...counts.values()].filter((count) => count >= 40).length === keys),
      { timeout: 60_000 },
    );

  try {
    await busyWith(1);
    const { json } = await runCommand(['keys', 'rotate', '--json'], shared);
    await busyWith(2);
    expect(failures).toEqual([]);
    for (const counts of signed) expect([...counts.keys()].at(-1)).toBe(json[0].kid);
  } finally {
    isRunning = false;
    await Promise.all(workers);
  }
  expect(failures).toEqual([]);
});
