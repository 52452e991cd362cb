import { Readable } from 'node:stream';
import type { FastifyInstance } from 'fastify';
import type { Services } from '../core/services.ts';
import { readJobFile } from '../core/transfer/jobs/job-file.ts';
import { findJob } from '../core/transfer/jobs/jobs.ts';
import { epochSeconds, MINUTE } from '../platform/time.ts';
import { textField } from './input.ts';
import { Refusal } from './refusal.ts';

const PURPOSE = 'export download';
const LINK_LIFETIME = MINUTE;

/** Whoever has the link has the file, so it lasts only long enough to be followed. */
export function downloadLink({ issuer, vault }: Pick<Services, 'issuer' | 'vault'>, jobId: string): string {
  const expires = epochSeconds() + LINK_LIFETIME;
  return issuer.url(`/exports/${jobId}?expires=${expires}&signature=${vault.hash(PURPOSE, `${jobId} ${expires}`)}`);
}

/** Outside /api/v2, since clients fetch an export's `location` without a token. */
export function addJobDownloads(server: FastifyInstance, services: Services): void {
  server.get<{ Params: { id: string } }>('/exports/:id', async ({ params: { id }, query }, reply) => {
    const expires = textField(query, 'expires');
    const isSigned = services.vault.matches(PURPOSE, `${id} ${expires}`, textField(query, 'signature') ?? '');
    if (!isSigned || Number(expires) < epochSeconds())
      throw new Refusal(403, 'access_denied', 'The link is wrong or has expired. Get the job again for a new one.');

    const job = await findJob(services, id);
    if (job?.request.type !== 'users_export') throw new Refusal(404, 'not_found', 'The export has been deleted.');
    return reply
      .type('application/gzip')
      .header('content-disposition', `attachment; filename="users.${job.request.format}.gz"`)
      .send(Readable.from(readJobFile(services, job), { objectMode: false }));
  });
}
