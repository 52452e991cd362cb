import type { Queries } from '../../../platform/database/connect.ts';
import type { Job } from '../../../platform/database/generated/client.ts';
import type { Storage } from '../../../platform/storage.ts';
import type { Vault } from '../../../platform/vault.ts';

export const PART_BYTES = 256 * 1024;

const purpose = (jobId: string, position: number): string => `part ${position} of ${jobId}`;

export async function storePart(
  tx: Queries,
  vault: Vault,
  job_id: string,
  position: number,
  bytes: Buffer,
): Promise<void> {
  const sealed = vault.seal(purpose(job_id, position), bytes.toString('base64'));
  await tx.jobPart.createMany({ data: { job_id, position, sealed } });
}

/** Throws if the job expires meanwhile, so that a part of a file never passes for the whole. */
export async function* readJobFile({ db, vault }: Storage, { id, parts }: Job): AsyncGenerator<Buffer> {
  for (let position = 0; position < parts; position++) {
    const { sealed } = await db.jobPart.findUniqueOrThrow({ where: { job_id_position: { job_id: id, position } } });
    yield Buffer.from(vault.open<string>(purpose(id, position), sealed), 'base64');
  }
}
