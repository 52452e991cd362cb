import { createLogger, type Logger } from '../platform/logger.ts';
import type { Settings } from '../platform/settings.ts';
import { type DatabaseAccess, reachDatabase } from '../platform/storage.ts';
import { releasingAfter } from './interruption.ts';

/** The database as a command finds it: reachable, but neither migrated nor opened. */
export interface Site {
  settings: Settings;
  log: Logger;
  access: DatabaseAccess;
  /** Disposed of even on Ctrl-C, so nothing in it may wait for the command's work. */
  cleanup: AsyncDisposableStack;
}

export interface SiteOptions {
  /** Whether the command may make a database where there is none. Otherwise that is taken for a wrong setting. */
  creates?: boolean;
}

export async function atSite<Result>(
  settings: Settings,
  work: (site: Site) => Promise<Result>,
  { creates }: SiteOptions = {},
): Promise<Result> {
  // Stdout is for the command's own answer.
  const log = await createLogger('warn', process.stderr);
  const cleanup = new AsyncDisposableStack();
  const reaching = reachDatabase(settings, log, cleanup, creates ? 'creating command' : 'command');
  return releasingAfter(
    async () => work({ settings, log, access: await reaching, cleanup }),
    async () => {
      // A Postgres that is still starting must be stopped too.
      await reaching.catch(() => {});
      log.level = 'silent';
      await cleanup.disposeAsync();
    },
  );
}
