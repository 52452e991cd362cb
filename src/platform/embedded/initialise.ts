import { spawnSync } from 'node:child_process';
import { mkdir, mkdtemp, open, readdir, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { OperatorError } from '../errors.ts';
import { type Account, giveTo, pathFromInside } from './account.ts';
import type { DataFolder } from './data-folder.ts';
import { CLUSTER_USER } from './probe.ts';

const SCRATCH_PREFIX = 'postgres.new-';
const FLAGS = [`--username=${CLUSTER_USER}`, '--auth=scram-sha-256', '--encoding=UTF8', '--no-locale'];

/** Creates the cluster beside its place and then moves it there, so that an interrupted start leaves no half of one. */
export async function initialise(folder: DataFolder, programs: string, account: Account): Promise<void> {
  const remove = (path: string): Promise<void> => rm(path, { recursive: true, force: true, maxRetries: 10 });
  for (const name of await readdir(folder.path)) {
    if (name.startsWith(SCRATCH_PREFIX)) await remove(join(folder.path, name));
  }

  const scratch = await mkdtemp(join(folder.path, SCRATCH_PREFIX));
  const cluster = join(scratch, 'cluster');
  try {
    await mkdir(cluster, { mode: 0o700 });
    await writeFile(join(scratch, 'password'), await folder.databasePassword(), { mode: 0o600 });
    await giveTo(account, scratch);
    // Handed over already open, since the account may be unable to reach it by its path.
    await using password = await open(join(scratch, 'password'));
    const { status, error, stderr } = spawnSync(
      join(programs, 'initdb'),
      [`--pgdata=${pathFromInside(account, cluster)}`, '--pwfile=/dev/fd/3', ...FLAGS],
      { ...account, cwd: cluster, env: { TZ: 'UTC' }, stdio: ['ignore', 'ignore', 'pipe', password.fd] },
    );
    if (status !== 0) {
      throw new OperatorError(
        `Cannot create the embedded database in ${folder.path}: ${error?.message ?? stderr.toString().trim()}. Set DATABASE_URL to use another Postgres.`,
      );
    }
    await rename(cluster, folder.clusterPath);
  } finally {
    await remove(scratch);
  }
}
