import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { decodeJwt } from 'jose';
import { vi } from 'vitest';
import { runJobs } from '../../src/core/transfer/jobs/runner.ts';

export const CONNECTION = 'con_keysteadDatabase';

export const fixturePath = (name) => join(import.meta.dirname, '..', 'fixtures', 'users', name);
export const fixture = (name) => readFileSync(fixturePath(name), 'utf8');
export const ndjson = (rows) => rows.map((row) => `${JSON.stringify(row)}\n`).join('');

/** As fixtures/users/generate.py chose it. */
export const oldPassword = (name) => `old pässword of ${name.split('@')[0]}`;

/** For tests of the rules, where any hash will do. */
export const md5 = (password) => ({
  algorithm: 'md5',
  hash: { value: createHash('md5').update(password).digest('hex'), encoding: 'hex' },
});

export function importForm(content, fields = {}) {
  const form = new FormData();
  form.set('users', new Blob([Array.isArray(content) ? ndjson(content) : content]), 'users');
  for (const [name, value] of Object.entries({ connection_id: CONNECTION, ...fields })) form.set(name, value);
  return form;
}

/** Runs the jobs now, to spare each test the wait for the server's next look. */
export async function ended(keystead, manager, { id }) {
  await runJobs(keystead.services, new AbortController().signal);
  const hasEnded = async () => {
    const job = await manager.get(`/jobs/${id}`);
    return ['completed', 'failed'].includes(job.status) && job;
  };
  return vi.waitUntil(hasEnded, { timeout: 60_000, interval: 20 });
}

/** Imports through the Management API, and answers with the job and its errors. */
export async function importAs(keystead, manager, content, fields = { upsert: 'true' }) {
  const job = await ended(
    keystead,
    manager,
    await manager.ok('POST', '/jobs/users-imports', importForm(content, fields)),
  );
  const failures = await manager.get(`/jobs/${job.id}/errors`);
  return { ...job, errors: failures.map(({ line, user, errors: [error] }) => ({ line, user, ...error })) };
}

/** The `sub` that a login gives, or the error. */
export async function subjectOf(keystead, username, password = oldPassword(username)) {
  const { body } = await keystead.passwordToken({ username, password });
  return body.error ?? decodeJwt(body.id_token).sub;
}

export function removeImportedUsers({ services }) {
  return services.db.user.deleteMany({
    where: { user_id: { not: 'auth0|editor' }, roles: { none: { role: { is_system: true } } } },
  });
}
