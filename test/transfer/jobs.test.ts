import { gunzipSync, gzipSync } from 'node:zlib';
import { ManagementClient } from 'auth0';
import { ManagementClient as LegacyClient } from 'auth0/legacy';
import { afterEach, expect, test, vi } from 'vitest';
import { runJobs } from '../../src/core/transfer/jobs/runner.ts';
import { sweep } from '../../src/platform/database/sweeper.ts';
import { advance } from '../support/clock.ts';
import { dump, query } from '../support/database.ts';
import { useSecureKeystead } from '../support/https.ts';
import { startKeystead } from '../support/keystead.ts';
import { managerOf } from '../support/management.ts';
import { EDITOR, secretOf } from '../support/tenant.ts';
import {
  CONNECTION,
  ended,
  importAs,
  importForm,
  md5,
  removeImportedUsers,
  subjectOf,
} from '../support/user-import.ts';

const keystead = await useSecureKeystead();
const { services } = keystead;
const { db } = services;
const manager = await managerOf(keystead);
const settings = { domain: keystead.domain, clientId: manager.clientId, clientSecret: secretOf(manager.clientId) };
const download = async (location) => gunzipSync(await (await fetch(location)).arrayBuffer()).toString();
const exported = async (body, as = manager) => ended(keystead, as, await as.ok('POST', '/jobs/users-exports', body));
const many = (length) => Array.from({ length }, (_, index) => ({ email: `many-${index}@example.com` }));
const users = new Blob([
  JSON.stringify([{ user_id: 'a', email: 'a@example.com', custom_password_hash: md5('old') }, { email: 'no address' }]),
]);
const FAILURES = [
  { line: 1, user: {}, errors: [{ code: 'INVALID_FORMAT', path: 'email', message: 'must be an e-mail address' }] },
];
afterEach(() => Promise.all([removeImportedUsers(keystead), db.job.deleteMany()]));

test('the auth0 SDK imports and exports', async () => {
  const { jobs } = new ManagementClient(settings);
  const form = { users, connection_id: CONNECTION, upsert: false, external_id: 'mine', send_completion_email: false };
  const { id, ...created } = await jobs.usersImports.create(form);
  expect(created).toMatchObject({ type: 'users_import', status: 'pending', external_id: 'mine' });
  await expect
    .poll(() => jobs.get(id))
    .toMatchObject({ status: 'completed', summary: { total: 2, inserted: 1, failed: 1 } });
  expect(await jobs.errors.get(id)).toEqual(FAILURES);
  expect(await subjectOf(keystead, 'a@example.com', 'old')).toBe('auth0|a');

  const fields = [{ name: 'email' }, { name: 'identities[0].connection', export_as: 'from' }];
  const job = await jobs.usersExports.create({ connection_id: CONNECTION, format: 'csv', fields });
  await ended(keystead, manager, job);
  const lines = (await download((await jobs.get(job.id)).location)).split('\r\n');
  expect(lines[0]).toBe('"email","from"');
  expect(lines).toContain('"a@example.com","Username-Password-Authentication"');
});

test('its legacy client imports and exports', async () => {
  const { jobs } = new LegacyClient(settings);
  const { id } = (await jobs.importUsers({ users, connection_id: CONNECTION, upsert: true })).data;
  expect((await ended(keystead, manager, { id })).summary.inserted).toBe(1);
  expect((await jobs.getErrors({ id })).data).toEqual(FAILURES);

  const job = (await jobs.exportUsers({ format: 'json', limit: 1 })).data;
  await ended(keystead, manager, job);
  expect(JSON.parse(await download((await jobs.get({ id: job.id })).data.location))).toHaveProperty('user_id');
});

test('hashes go only to a token with read:password_hashes, and upsert needs update:users', async () => {
  const [reader, creator] = [await managerOf(keystead, ['read:users']), await managerOf(keystead, ['create:users'])];
  const [plain, withHashes] = [await exported({}, reader), await exported({ include_hashes: true })];
  expect(await download(plain.location)).toContain(EDITOR);
  expect(await download(plain.location)).not.toContain('argon2');
  expect(await download(withHashes.location)).toContain('$argon2id$');

  const refused = await Promise.all([
    reader.call('POST', '/jobs/users-exports', { include_hashes: true }),
    reader.call('GET', `/jobs/${withHashes.id}`),
    (await managerOf(keystead, ['read:users', 'read:password_hashes'])).call('GET', `/jobs/${withHashes.id}`),
    creator.call('GET', `/jobs/${plain.id}`),
    creator.call('POST', '/jobs/users-imports', importForm('[]', { upsert: 'true' })),
    reader.call('POST', '/jobs/users-exports', { fields: [{ name: 'password_hash' }] }),
    reader.call('POST', '/jobs/users-exports', { fields: [{ name: 'custom_password_hash.hash' }] }),
    fetch(plain.location.replace(plain.id, withHashes.id)),
  ]);
  expect(refused.map(({ status }) => status)).toEqual([403, 403, 403, 403, 403, 400, 400, 403]);
});

test('a link lasts a minute, and a job a day', async () => {
  const { id, location } = await exported({});
  advance(62);
  expect((await fetch(location)).status).toBe(403);
  expect((await fetch(location.replace(/expires=\d/, 'expires=9'))).status).toBe(403);
  expect(await download((await manager.get(`/jobs/${id}`)).location)).toContain(EDITOR);

  advance(24 * 3600);
  expect((await (await managerOf(keystead)).call('GET', `/jobs/${id}`)).body.errorCode).toBe('inexistent_job');
  await sweep(db);
  expect([await db.job.count(), await db.jobPart.count()]).toEqual([0, 0]);
});

test('a bad upload is refused, and one without a token before it is read', async () => {
  const post = (body, type, token = manager.token) =>
    fetch(`${keystead.url}/api/v2/jobs/users-imports`, {
      method: 'POST',
      headers: { authorization: `Bearer ${token}`, ...(type && { 'content-type': type }) },
      body,
    }).then(async (response) => `${response.status} ${(await response.json()).message}`);
  const twice = importForm('[]');
  twice.append('connection_id', CONNECTION);
  const broken = ['nonsense', 'multipart/form-data; boundary=x'];

  expect(await post(...broken, 'wrong')).toMatch(/^401/);
  expect(await post(...broken)).toMatch(/^400 .*not valid multipart/);
  expect(await post('{}', 'application/json')).toMatch(/^415 .*multipart/);
  expect(await post(twice)).toMatch(/^400 .*twice/);
  expect(await post(importForm('[]', { users: 'text' }))).toMatch(/^400 .*users: must be a file/);
  expect(await post(importForm('[]', { upsert: 'maybe' }))).toMatch(/^400 .*upsert/);
  expect(await post(importForm('[]', { connection_id: 'con_other' }))).toMatch(/^400 .*connection_id/);
  expect(await post(importForm('[]', { ...Array(30).fill('') }))).toMatch(/^400 .*more than 20 fields/);
  expect(await post(importForm(Buffer.alloc(10 * 1024 * 1024 + 1)))).toMatch(/^400 .*at most 10485760/);
  expect((await manager.call('POST', '/jobs/users-exports', importForm('[]'))).status).toBe(415);
  expect(await db.job.count()).toBe(0);
});

test('a small upload cannot unpack without end', async () => {
  const packed = gzipSync(Buffer.alloc(16 * 1024 * 1024, 'x'));
  const job = await importAs(keystead, manager, Buffer.concat([gzipSync('{}\n'), ...Array(17).fill(packed)]));
  expect(job).toMatchObject({ status: 'failed', status_details: expect.stringContaining('more than 268435456 bytes') });
});

/** Makes the directory's nth change from now wait, as if its process had frozen. */
function freezeAtChange(nth) {
  const [frozen, thaw] = [Promise.withResolvers(), Promise.withResolvers()];
  const change = services.directory.change.bind(services.directory);
  const spy = vi.spyOn(services.directory, 'change').mockImplementation(async (...given) => {
    if (--nth === 0) {
      frozen.resolve();
      await thaw.promise;
      spy.mockRestore();
    }
    return change(...given);
  });
  return { frozen: frozen.promise, thaw: thaw.resolve };
}

test('another replica goes on where a silent one stopped, and the first can no longer write', async () => {
  // The upload is the first change, and each batch another.
  const { frozen, thaw } = freezeAtChange(3);
  const job = await manager.ok('POST', '/jobs/users-imports', importForm(many(2500)));
  const running = runJobs(services, new AbortController().signal);
  await frozen;
  expect(await manager.get(`/jobs/${job.id}`)).toMatchObject({ status: 'processing', summary: { inserted: 1000 } });
  const { jobs, job_parts } = await dump(keystead.database.DATABASE_URL);
  expect(job_parts).toHaveLength(1);
  expect(JSON.stringify([jobs, job_parts])).not.toMatch(/many-|eyJlbWFpbCI6/);

  await using replica = await startKeystead(null, { ...keystead.database, ISSUER: keystead.issuer });
  advance(61);
  const summary = { total: 2500, inserted: 2500, failed: 0 };
  expect(await ended(replica, manager, job)).toMatchObject({ status: 'completed', summary });
  thaw();
  await running;
  await keystead.change(async () => {});
  expect(await manager.get(`/jobs/${job.id}`)).toMatchObject({ status: 'completed', summary });
  expect(await db.jobPart.count()).toBe(0);
});

test('a server that shuts down hands its job back at once', async () => {
  await using leaving = await startKeystead();
  const caller = await managerOf(leaving);
  const { id } = await caller.ok('POST', '/jobs/users-imports', importForm(many(10_000)));
  await vi.waitUntil(async () => (await caller.get(`/jobs/${id}`)).summary, { timeout: 30_000, interval: 10 });
  await leaving.cleanup.disposeAsync();
  expect(await query(leaving.database.DATABASE_URL, 'SELECT holder, attempts FROM jobs')).toEqual([
    { holder: null, attempts: 0 },
  ]);

  await using next = await startKeystead(null, leaving.database);
  expect((await ended(next, await managerOf(next), { id })).summary).toMatchObject({ total: 10_000, inserted: 10_000 });
});

test('a job that breaks off three times fails, and at most ten wait', async () => {
  using _spy = vi.spyOn(db.user, 'count').mockRejectedValue(new Error('a fault'));
  const job = await manager.ok('POST', '/jobs/users-exports', {});
  for (let count = 1; count < 10; count++) await manager.ok('POST', '/jobs/users-exports', {});
  expect((await manager.call('POST', '/jobs/users-exports', {})).status).toBe(429);
  await db.job.deleteMany({ where: { id: { not: job.id } } });

  for (const attempts of [1, 2, 3]) {
    await runJobs(services, new AbortController().signal).catch(() => {});
    await expect.poll(() => db.job.findFirst()).toMatchObject({ attempts });
    advance(61);
  }
  expect(await ended(keystead, manager, job)).toMatchObject({
    status: 'failed',
    status_details: expect.stringContaining('broke off 3 times'),
  });
});
