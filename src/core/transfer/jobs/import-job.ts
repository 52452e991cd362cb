import type { Services } from '../../services.ts';
import { importUsers } from '../users/import.ts';
import type { Source } from '../users/reading/source.ts';
import { readJobFile } from './job-file.ts';
import { type Job, sealReport } from './jobs.ts';
import { endJob, updateHeld } from './lease.ts';

const LIMITS = { maxBytes: 256 * 1024 * 1024, maxRows: 1_000_000 };

/** Goes on after the last batch that an earlier attempt committed. */
export async function runImport(services: Services, job: Job, upsert: boolean, stop: AbortSignal): Promise<void> {
  const { vault } = services;
  let partsRead = 0;
  const source: Source = {
    ...LIMITS,
    canReopen: true,
    async *open() {
      for await (const part of readJobFile(services, job)) {
        stop.throwIfAborted();
        partsRead++;
        yield part;
      }
    },
  };

  const report = await importUsers(services, source, {
    actor: job.actor,
    name: job.id,
    upsert,
    resume: job.report,
    checkpoint: (tx, soFar) =>
      updateHeld(tx, job, {
        sealed_report: sealReport(vault, job.id, soFar),
        percentage_done: Math.min(99, Math.floor((100 * partsRead) / job.parts)),
      }),
    onProgress: () => stop.throwIfAborted(),
  });
  await endJob(services, job, {
    status: report.stopped ? 'failed' : 'completed',
    status_details: report.stopped ?? null,
    sealed_report: sealReport(vault, job.id, report),
  });
}
