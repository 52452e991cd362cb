import { lchown, readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';

/** Whom Postgres runs as; empty for the current user. */
export interface Account {
  uid?: number;
  gid?: number;
}

const NOBODY = { uid: 65534, gid: 65534 };

/** Postgres refuses to run as root. Root therefore runs it as whoever owns the cluster already, or as `nobody`. */
export async function accountFor(cluster: string): Promise<Account> {
  if (process.getuid?.() !== 0) return {};
  const owner = await stat(cluster).catch(() => undefined);
  return owner?.uid ? { uid: owner.uid, gid: owner.gid } : NOBODY;
}

/** Needed for a new cluster, and for one that root has copied. The folder itself goes last, to mark the job done. */
export async function giveTo({ uid, gid }: Account, folder: string): Promise<void> {
  if (uid === undefined || gid === undefined || (await stat(folder)).uid === uid) return;
  for (const entry of [...(await readdir(folder, { recursive: true })), '.'])
    await lchown(join(folder, entry), uid, gid);
}

/**
 * How Postgres, started in `folder`, should name it. Another account may be unable to pass through the folders
 * above, but on Linux a process can always reach its own working directory.
 */
export function pathFromInside(account: Account, folder: string): string {
  return account.uid !== undefined && process.platform === 'linux' ? '/proc/self/cwd' : folder;
}
