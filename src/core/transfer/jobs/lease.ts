import type { Queries } from '../../../platform/database/connect.ts';
import type { Job as JobRow, Prisma } from '../../../platform/database/generated/client.ts';
import { randomId } from '../../../platform/random.ts';
import type { Storage } from '../../../platform/storage.ts';
import { addSeconds, MINUTE } from '../../../platform/time.ts';
import { type Job, openJob } from './jobs.ts';

/** A holder that is silent for this long is taken to have died. */
const LEASE = MINUTE;

/** Another process has taken the job over, or it has expired. */
export class LeaseLost extends Error {}

/** Takes the oldest job that nobody is working on. */
export async function takeJob({ db, vault }: Storage): Promise<Job | undefined> {
  const now = new Date();
  const [row] = await db.$queryRaw<JobRow[]>`
    UPDATE jobs SET status = 'processing', holder = ${randomId()}, attempts = attempts + 1, due_at = ${addSeconds(LEASE)}
    WHERE id = (
      SELECT id FROM jobs WHERE due_at <= ${now} AND expires_at > ${now} ORDER BY created_at LIMIT 1 FOR UPDATE SKIP LOCKED)
    RETURNING *`;
  return row && openJob(vault, row);
}

/** Writes to a job and renews the lease. Throwing undoes the transaction of a holder that has been replaced. */
export async function updateHeld(
  tx: Queries,
  { id, holder }: Job,
  data: Prisma.JobUpdateManyMutationInput,
): Promise<void> {
  const { count } = await tx.job.updateMany({ where: { id, holder }, data: { due_at: addSeconds(LEASE), ...data } });
  if (count === 0) throw new LeaseLost();
}

/** Only a completed export still needs its file. */
export async function endJob(
  { db }: Storage,
  job: Job,
  data: Prisma.JobUpdateManyMutationInput & { status: 'completed' | 'failed' },
): Promise<void> {
  const isCompleted = data.status === 'completed';
  await db.$transaction(async (tx) => {
    await updateHeld(tx, job, { ...data, ...(isCompleted && { percentage_done: 100 }), holder: null, due_at: null });
    if (job.type === 'users_import' || !isCompleted) await tx.jobPart.deleteMany({ where: { job_id: job.id } });
  });
}
