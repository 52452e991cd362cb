import type { Job as JobRow } from '../../../platform/database/generated/client.ts';
import { randomId } from '../../../platform/random.ts';
import type { Storage } from '../../../platform/storage.ts';
import { addSeconds, DAY } from '../../../platform/time.ts';
import type { Vault } from '../../../platform/vault.ts';
import type { Actor, Change } from '../../directory/change.ts';
import { NotFound } from '../../directory/faults.ts';
import { recordExport } from '../users/export.ts';
import type { ExportOptions } from '../users/export-fields.ts';
import type { ImportReport } from '../users/report.ts';
import { PART_BYTES, storePart } from './job-file.ts';

const MAX_UNFINISHED = 10;
/** Each may be as large as the table of users. */
const MAX_EXPORTS_KEPT = 20;

export type JobRequest = { connection_id: string } & (
  | { type: 'users_import'; upsert: boolean; external_id?: string }
  | ({ type: 'users_export' } & ExportOptions)
);

export interface Job extends JobRow {
  /** The job may do what this caller's token could when it asked. */
  actor: Actor;
  request: JobRequest;
  report?: ImportReport;
}

export class TooManyJobs extends Error {}

export function sealReport(vault: Vault, id: string, report: ImportReport): string {
  return vault.seal(`report of ${id}`, report);
}

export function openJob(vault: Vault, row: JobRow): Job {
  return {
    ...row,
    ...vault.open<Pick<Job, 'actor' | 'request'>>(`request of ${row.id}`, row.sealed_request),
    report: row.sealed_report ? vault.open(`report of ${row.id}`, row.sealed_report) : undefined,
  };
}

export async function findJob({ db, vault }: Storage, id: string): Promise<Job | undefined> {
  const row = await db.job.findUnique({ where: { id, expires_at: { gt: new Date() } } });
  return row ? openJob(vault, row) : undefined;
}

export async function getJob(storage: Storage, id: string): Promise<Job> {
  const job = await findJob(storage, id);
  if (!job) throw new NotFound('job', id);
  return job;
}

async function queue({ tx, vault, actor }: Change, request: JobRequest, parts = 0): Promise<Job> {
  const now = new Date();
  if ((await tx.job.count({ where: { due_at: { not: null }, expires_at: { gt: now } } })) >= MAX_UNFINISHED)
    throw new TooManyJobs(`${MAX_UNFINISHED} jobs are waiting or running. Try again when one has ended.`);
  const id = `job_${randomId()}`;
  const sealed_request = vault.seal(`request of ${id}`, { actor, request });
  const times = { created_at: now, due_at: now, expires_at: addSeconds(DAY) };
  const data = { id, type: request.type, status: 'pending', sealed_request, parts, ...times };
  return openJob(vault, await tx.job.create({ data }));
}

export async function queueImport(
  change: Change,
  request: JobRequest & { type: 'users_import' },
  file: Buffer,
): Promise<Job> {
  const job = await queue(change, request, Math.ceil(file.length / PART_BYTES));
  for (let position = 0; position < job.parts; position++) {
    const start = position * PART_BYTES;
    await storePart(change.tx, change.vault, job.id, position, file.subarray(start, start + PART_BYTES));
  }
  change.recordAction('Uploaded users to import', {}, { source: job.id, bytes: file.length, upsert: request.upsert });
  return job;
}

export async function queueExport(change: Change, connection_id: string, options: ExportOptions): Promise<Job> {
  const job = await queue(change, { type: 'users_export', connection_id, ...options });
  const surplus = await change.tx.job.findMany({
    where: { type: 'users_export' },
    orderBy: { created_at: 'desc' },
    skip: MAX_EXPORTS_KEPT,
    select: { id: true },
  });
  await change.tx.job.deleteMany({ where: { id: { in: surplus.map(({ id }) => id) }, due_at: null } });
  recordExport(change, options, job.id);
  return job;
}
