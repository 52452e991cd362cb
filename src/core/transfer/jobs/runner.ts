import type { Services } from '../../services.ts';
import type { Job } from './jobs.ts';
import { endJob, LeaseLost, takeJob, updateHeld } from './lease.ts';

const MAX_ATTEMPTS = 3;
const GIVEN_UP =
  `The job broke off ${MAX_ATTEMPTS} times, and the server's log says why. ` +
  'Any users that its summary counts have been imported. It is safe to send the job again.';

/** The code of each kind of job is loaded when the first one comes. */
async function attempt(services: Services, job: Job, stop: AbortSignal): Promise<void> {
  const { request } = job;
  if (job.attempts > MAX_ATTEMPTS) return endJob(services, job, { status: 'failed', status_details: GIVEN_UP });
  if (request.type === 'users_export') return (await import('./export-job.ts')).runExport(services, job, request, stop);
  return (await import('./import-job.ts')).runImport(services, job, request.upsert, stop);
}

/** Runs jobs until none is due. One that fails, or whose process dies, is due again when its lease runs out. */
export async function runJobs(services: Services, stop: AbortSignal): Promise<void> {
  while (!stop.aborted) {
    const job = await takeJob(services);
    if (!job) return;
    try {
      await attempt(services, job, stop);
    } catch (error) {
      if (error instanceof LeaseLost) continue;
      if (!stop.aborted) throw error;
      // A shutdown is no fault of the job's, and another process need not wait for it.
      await updateHeld(services.db, job, { holder: null, due_at: new Date(), attempts: { decrement: 1 } });
    }
  }
}
