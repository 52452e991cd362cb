import { hostname, userInfo } from 'node:os';
import { createServices } from '../app.ts';
import type { Actor, Change } from '../core/directory/change.ts';
import { syncManagementApi } from '../core/directory/management-api.ts';
import type { Services } from '../core/services.ts';
import { loadEnvironment, parseSettings, type Settings } from '../platform/settings.ts';
import { warn } from './output.ts';
import { atSite, type Site, type SiteOptions } from './site.ts';

/** What a command works with. */
export interface Session extends Services {
  settings: Settings;
  actor: Actor;
  /** A change by whoever runs the command. Its notes are printed. */
  change<Result>(work: (change: Change) => Promise<Result>): Promise<Result>;
}

function operator(): Actor {
  try {
    return { name: `command line (${userInfo().username}@${hostname()})` };
  } catch {
    // In a container the account may have no name.
    return { name: `command line (${hostname()})` };
  }
}

/** Runs a command against the database that the server's settings name, whether or not the server is running. */
export async function inSession<Result>(
  work: (session: Session) => Promise<Result>,
  options?: SiteOptions,
): Promise<Result> {
  return atSite(parseSettings(await loadEnvironment()), (site) => inSessionAt(site, work), options);
}

/** Brings the database to the newest schema and opens it. */
export async function inSessionAt<Result>(
  { settings, log, access }: Site,
  work: (session: Session) => Promise<Result>,
): Promise<Result> {
  await using cleanup = new AsyncDisposableStack();
  const services = await createServices(settings, log, cleanup, access);
  const actor = operator();
  if ((await services.db.api.count()) === 0) {
    const place = settings.DATABASE_URL ? 'at DATABASE_URL' : `in ${settings.DATA_DIR}`;
    warn(`There was no Keystead data ${place}, so this starts a new tenant there.`);
  }
  await services.directory.change(actor, (change) => syncManagementApi(change, settings.issuer, false));

  return await work({
    ...services,
    settings,
    actor,
    change: (write) => services.directory.changeWithNotes(actor, write, (notes) => notes.forEach(warn)),
  });
}
