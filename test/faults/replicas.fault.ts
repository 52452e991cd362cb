import { setTimeout } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { knownMigrations } from '../../src/platform/database/migrate.ts';
import { query } from '../support/database.ts';
import { MESSAGES } from '../support/tenant.ts';
import { PgBouncer } from './support/pgbouncer.ts';
import { Postgres } from './support/postgres.ts';
import { APP, Site } from './support/site.ts';
import { CUT_OFF, Traffic, UNAVAILABLE } from './support/traffic.ts';

const RESUME_MS = 5000;

/** A site for one `describe`. `prepare` starts its database and returns the URL. */
function useSite(parts, prepare) {
  const site = new Site();
  beforeAll(async () => site.start(await prepare()));
  afterAll(async () => {
    for (const part of [site, ...parts]) await part[Symbol.asyncDispose]();
  });
  return site;
}

async function expectOneInstallation({ replicas }, { url }) {
  const applied = await query(url, 'SELECT migration_name AS name FROM _prisma_migrations ORDER BY 1');
  expect(applied).toEqual((await knownMigrations()).map(({ name }) => ({ name })));
  const [jwks, ...others] = await Promise.all(
    replicas.map(async (replica) => (await replica.get('/.well-known/jwks.json')).body),
  );
  expect(others).toEqual([jwks, jwks]);
  // A current and a next key for each of three algorithms.
  expect(await query(url, 'SELECT FROM signing_keys')).toHaveLength(6);
  expect(replicas.filter(({ stdout }) => stdout.includes('Password:'))).toHaveLength(1);
}

/** Waits until the outage has been felt, and checks what each replica says during it. */
async function expectOutage(site, traffic) {
  await expect.poll(() => traffic.failures()).not.toEqual([]);
  const statuses = (path) => Promise.all(site.replicas.map(async (replica) => (await replica.get(path)).status));
  expect(await statuses('/readyz')).toEqual([503, 503, 503]);
  expect(await statuses('/healthz')).toEqual([200, 200, 200]);
  expect(await statuses('/.well-known/jwks.json')).toEqual([200, 200, 200]);
}

/** To be called as soon as the database is back. Each replica must then rotate a token of its own. */
async function expectRecovery(site, traffic, tokens, annotate) {
  const backAt = performance.now();
  await Promise.all(
    site.replicas.map((replica, index) =>
      expect.poll(async () => (await replica.refresh(APP, tokens[index])).status).toBe(200),
    ),
  );
  const took = Math.round(performance.now() - backAt);
  await annotate(`every replica wrote again ${took} ms after the database was back`);
  expect.soft(took).toBeLessThan(RESUME_MS);
  await traffic.flows();
  await traffic.stop();
  expect.soft(traffic.failures()).toEqual([UNAVAILABLE]);
  expect.soft(traffic.failures(backAt + RESUME_MS)).toEqual([]);
}

async function tokenForEachReplica(site) {
  const agent = site.agent();
  const tokens = [];
  for (const _ of site.replicas) tokens.push((await site.login({ clientId: APP }, agent)).refresh_token);
  return tokens;
}

describe('three replicas behind nginx, on Postgres', () => {
  const postgres = new Postgres();
  const site = useSite([postgres], async () => {
    await postgres.startEmpty();
    return postgres.url;
  });

  test('started at once on an empty database, they migrate once and share one set of keys', () =>
    expectOneInstallation(site, postgres));

  test('a login whose every step lands on another replica completes', async () => {
    const before = site.nginx.requests().length;
    const tokens = await site.login({ clientId: 'partner' });
    expect((await site.userinfo(tokens.access_token)).status).toBe(200);
    expect((await site.refresh('partner', tokens.refresh_token)).status).toBe(200);
    await site.verify(tokens.access_token);

    const steps = site.nginx.requests().slice(before);
    expect(steps.length).toBeGreaterThan(8);
    expect(steps.filter(({ replica }, index) => replica === steps[index - 1]?.replica)).toEqual([]);
  });

  test('a rolling restart fails no request', async () => {
    await using traffic = await new Traffic(site).start();
    for (const [index, replica] of site.replicas.entries()) {
      expect(await replica.stop('SIGTERM')).toBe(0);
      await site.startReplica(index);
    }
    await traffic.flows();
    await traffic.stop();
    expect.soft(traffic.failures()).toEqual([]);
    await traffic.ledger.check(site, postgres.url);
  });

  test('kill -9 of a replica fails only the requests that it held, and loses nothing', async () => {
    await using traffic = await new Traffic(site).start();
    const { child, exited } = site.replicas[0];
    // Frozen first, so that it is sure to die with requests in hand.
    child.kill('SIGSTOP');
    await traffic.stuck();
    child.kill('SIGKILL');
    await exited;
    const deadAt = performance.now();
    await traffic.flows();
    await traffic.stop();
    await site.startReplica(0);
    expect.soft(traffic.failures()).toEqual([CUT_OFF]);
    expect.soft(traffic.failures(deadAt + 100)).toEqual([]);
    await traffic.ledger.check(site, postgres.url);
  });

  test('kill -9 of Postgres is a 503 until it is back, and loses nothing', async ({ annotate }) => {
    const tokens = await tokenForEachReplica(site);
    await using traffic = await new Traffic(site).start();
    await postgres.kill();
    await expectOutage(site, traffic);
    await postgres.start();
    await expectRecovery(site, traffic, tokens, annotate);
    await traffic.ledger.check(site, postgres.url);
  });
});

describe('three replicas behind nginx, through PgBouncer, on a primary with a synchronous standby', () => {
  const [primary, standby, pgbouncer] = [new Postgres(), new Postgres(), new PgBouncer()];
  const site = useSite([pgbouncer, standby, primary], async () => {
    await primary.startEmpty();
    await standby.startAsStandbyOf(primary);
    await pgbouncer.start(primary);
    return pgbouncer.url;
  });

  test('started at once on an empty database, they migrate once and share one set of keys', () =>
    expectOneInstallation(site, primary));

  test('the flows pass', async () => {
    await using traffic = await new Traffic(site).start();
    expect((await site.passwordToken()).status).toBe(200);
    await traffic.flows();
    await traffic.stop();
    expect.soft(traffic.failures()).toEqual([]);
    await traffic.ledger.check(site, primary.url);
  });

  // Without the traffic, since a replica that creates a user empties its cache and would hide a stale one.
  test('a deleted client is refused everywhere within a second', async () => {
    const { manager, replicas } = site;
    const { client_id, client_secret } = await manager.ok('POST', '/clients', {
      name: 'Short-lived',
      app_type: 'non_interactive',
    });
    await manager.ok('POST', '/client-grants', { client_id, audience: MESSAGES, scope: ['read:messages'] });
    const statuses = () =>
      Promise.all(replicas.map(async (replica) => (await replica.machineToken({ client_secret }, client_id)).status));
    await expect.poll(statuses).toEqual([200, 200, 200]);

    await manager.ok('DELETE', `/clients/${client_id}`);
    // The bound is on when a request is sent, so a slow machine cannot fail it.
    await setTimeout(1000);
    expect(await statuses()).toEqual([401, 401, 401]);
  });

  test('promotion of the standby is a 503 until it is done, and loses nothing', async ({ annotate }) => {
    const tokens = await tokenForEachReplica(site);
    await using traffic = await new Traffic(site).start();
    // Whatever is acknowledged during this second will be lost, so nothing may be.
    await primary.stallReplication();
    await setTimeout(1000);
    await primary.kill();
    await expectOutage(site, traffic);
    await standby.promote();
    pgbouncer.pointAt(standby);
    await expectRecovery(site, traffic, tokens, annotate);
    await traffic.ledger.check(site, standby.url);
  });
});
