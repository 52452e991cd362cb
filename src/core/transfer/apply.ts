import pLimit from 'p-limit';
import type { Database } from '../../platform/database/connect.ts';
import { putApi, type SavedApi } from '../directory/apis.ts';
import type { Change } from '../directory/change.ts';
import { putClientGrant } from '../directory/client-grants.ts';
import { putClient, type SavedClient } from '../directory/clients.ts';
import { InvalidInput } from '../directory/faults.ts';
import { putRole } from '../directory/roles.ts';
import { putTenantSettings } from '../directory/tenant-settings.ts';
import { findCredentials } from '../directory/user-lookup.ts';
import { type NewPassword, putUser } from '../directory/users.ts';
import type { Passwords } from '../signin/passwords.ts';
import type { TenantFile } from './tenant-file.ts';
import type { Tenant } from './tenant-schema.ts';

const AUTH0_MANAGEMENT_API = /^https:\/\/[\w.-]+\.auth0\.com\/api\/v2\/$/;
const USERS_AT_ONCE = 16;

/** By e-mail address, the passwords in a file that differ from those stored. */
export type ChangedPasswords = ReadonlyMap<string, NewPassword>;

/** The slow part of applying a file, done before its transaction. */
export async function hashChangedPasswords(
  db: Database,
  passwords: Passwords,
  { users }: Tenant,
): Promise<ChangedPasswords> {
  const changed = new Map<string, NewPassword>();
  await pLimit(USERS_AT_ONCE).map(users, async ({ email, password }) => {
    if (password === undefined) return;
    const stored = await findCredentials(db, email);
    if (stored?.password_hash && !stored.password_from_file) return;
    await passwords.withHasher(async (hasher) => {
      if (stored && (await hasher.verify(stored.password_hash, password))) return;
      changed.set(email, { password_hash: await hasher.hash(password), password_from_file: true });
    });
  });
  return changed;
}

export interface Applied {
  apis: SavedApi[];
  clients: SavedClient[];
}

/** Creates or updates everything that the file lists, and leaves everything else alone. */
export async function applyTenant(change: Change, file: TenantFile, passwords: ChangedPasswords): Promise<Applied> {
  async function each<Section extends Exclude<keyof Tenant, 'tenant'>>(
    section: Section,
    put: (entry: Tenant[Section][number]) => Promise<unknown>,
  ): Promise<void> {
    for (const [index, entry] of file.tenant[section].entries()) {
      await put(entry).catch((error: unknown) => {
        if (!(error instanceof InvalidInput)) throw error;
        throw file.failure([{ path: [section, index, ...error.path], message: error.message }]);
      });
    }
  }

  const clients: SavedClient[] = [];
  const apis: SavedApi[] = [];
  await putTenantSettings(change, file.tenant.tenant);
  await each('resourceServers', async (api) => apis.push(await putApi(change, api)));
  await each('clients', async (client) => clients.push(await putClient(change, client)));
  await each('clientGrants', async (grant) => {
    const obstacle = whySkipped(grant);
    if (obstacle) change.notes.push(`the grant of ${grant.audience} to "${grant.client_id}" is skipped: ${obstacle}`);
    else await putClientGrant(change, grant);
  });
  await each('roles', (role) => putRole(change, role));
  await each('users', (user) => putUser(change, user, passwords.get(user.email)));
  return { apis, clients };
}

/** An export from Auth0 holds grants that mean nothing here. */
function whySkipped({ audience, subject_type }: Tenant['clientGrants'][number]): string | undefined {
  if (AUTH0_MANAGEMENT_API.test(audience)) return "that API is Auth0's own";
  return subject_type === 'user' ? 'subject_type user has no effect' : undefined;
}
