import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import type { Storage } from '../../../platform/storage.ts';
import { exportUsers } from '../users/export.ts';
import type { ExportOptions } from '../users/export-fields.ts';
import { emptyReport } from '../users/report.ts';
import { PART_BYTES, storePart } from './job-file.ts';
import { type Job, sealReport } from './jobs.ts';
import { endJob, updateHeld } from './lease.ts';

/** Each attempt starts from the first user, since a gzip stream cannot be continued. */
export async function runExport(storage: Storage, job: Job, options: ExportOptions, stop: AbortSignal): Promise<void> {
  const { db, vault } = storage;
  await db.$transaction(async (tx) => {
    await updateHeld(tx, job, { parts: 0 });
    await tx.jobPart.deleteMany({ where: { job_id: job.id } });
  });
  const expected = Math.max(1, Math.min(await db.user.count(), options.limit ?? Number.POSITIVE_INFINITY));

  const report = emptyReport();
  async function* text(): AsyncGenerator<string> {
    let done = 0;
    for await (const page of exportUsers(storage, options)) {
      stop.throwIfAborted();
      done += page.users;
      report.notes = page.notes;
      await updateHeld(db, job, { percentage_done: Math.min(99, Math.floor((100 * done) / expected)) });
      yield page.text;
    }
  }

  let parts = 0;
  const store = (chunks: Buffer[]): Promise<void> =>
    db.$transaction(async (tx) => {
      await updateHeld(tx, job, { parts: parts + 1 });
      await storePart(tx, vault, job.id, parts++, Buffer.concat(chunks));
    });
  await pipeline(text, createGzip(), async (packed: AsyncIterable<Buffer>) => {
    const waiting: Buffer[] = [];
    for await (const chunk of packed) {
      waiting.push(chunk);
      if (waiting.reduce((bytes, { length }) => bytes + length, 0) >= PART_BYTES) await store(waiting.splice(0));
    }
    if (waiting.length > 0) await store(waiting);
  });
  await endJob(storage, job, { status: 'completed', sealed_report: sealReport(vault, job.id, report) });
}
