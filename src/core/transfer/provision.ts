import type { Database } from '../../platform/database/connect.ts';
import { OperatorError } from '../../platform/errors.ts';
import { randomId } from '../../platform/random.ts';
import type { Settings } from '../../platform/settings.ts';
import { hasAdministrator } from '../directory/administrators.ts';
import { appointAdministrator } from '../directory/appoint.ts';
import type { Directory } from '../directory/directory.ts';
import { syncManagementApi } from '../directory/management-api.ts';
import { userSchema } from '../directory/user-schema.ts';
import type { Passwords } from '../signin/passwords.ts';
import { type Applied, applyTenant, hashChangedPasswords } from './apply.ts';
import { createSample, SAMPLE_ROLE, type Sample } from './sample.ts';
import { readTenantFile, type TenantFile } from './tenant-file.ts';

/** What the settings ask to have in the directory, checked before anything is opened or written. */
export interface Plan {
  administrator: { email: string; password?: string };
  file?: TenantFile;
}

/** What a start has made. The secrets in it exist nowhere else, so it must be shown. */
export interface Provisioned extends Applied {
  administrator?: { email: string; generatedPassword?: string };
  sample?: Sample;
  notes: string[];
}

export async function planProvisioning(settings: Settings): Promise<Plan> {
  const { ADMIN_EMAIL: email = 'admin@keystead.localhost', ADMIN_PASSWORD: password, CONFIG_FILE } = settings;
  const administrator = userSchema.safeParse({ email, password });
  if (!administrator.success) {
    const faults = administrator.error.issues.map(
      ({ path, message }) => `ADMIN_${String(path[0]).toUpperCase()} ${message}.`,
    );
    throw new OperatorError(faults.join('\n'));
  }
  const file = CONFIG_FILE ? await readTenantFile(CONFIG_FILE, settings.environment) : undefined;
  return { administrator: administrator.data, file };
}

/** Carries out the plan in one transaction, so a start that fails has neither half a tenant nor unseen passwords. */
export async function provision(
  {
    db,
    directory,
    passwords,
    issuer,
  }: { db: Database; directory: Directory; passwords: Passwords } & Pick<Settings, 'issuer'>,
  { administrator: { email, password }, file }: Plan,
): Promise<Provisioned> {
  const adminPassword = password ?? randomId();
  const password_hash =
    !(await hasAdministrator(db)) && (await passwords.withHasher((hasher) => hasher.hash(adminPassword)));
  const changedPasswords = file ? await hashChangedPasswords(db, passwords, file.tenant) : new Map();

  return directory.change({ name: 'start-up' }, async (change) => {
    const made: Omit<Provisioned, 'notes'> = { apis: [], clients: [], webhooks: [] };
    // Asked again under the lock, since another replica may have been quicker.
    const isFirst = !(await hasAdministrator(change.tx));
    await syncManagementApi(change, issuer, true);

    if (isFirst && password_hash) {
      // Commands may have filled the directory before the first start.
      const isEmpty =
        (await change.tx.client.count()) + (await change.tx.api.count({ where: { is_system: false } })) === 0;
      if (!file && isEmpty && issuer.isLoopback) made.sample = await createSample(change);
      // If the file lists this address too, it must find the user under the id that it gives.
      const user_id = file?.tenant.users.find((user) => user.email === email)?.user_id;
      await appointAdministrator(change, { user_id, email, password_hash, otherRoles: made.sample && [SAMPLE_ROLE] });
      made.administrator = { email, generatedPassword: password ? undefined : adminPassword };
    }
    if (file) Object.assign(made, await applyTenant(change, file, changedPasswords));
    return { ...made, notes: [...(file?.notes ?? []), ...change.notes] };
  });
}
