import { checkServer, knownMigrations, pendingMigrations } from '../../../platform/database/migrate.ts';
import type { Evidence, Verdict } from '../evidence.ts';
import { fail, failureFrom, ok, skip, warn } from '../finding.ts';

const NO_DATABASE = skip('Needs the database.');

export async function checkDatabase({ database, settings }: Evidence): Promise<Verdict> {
  if (database instanceof Error) return failureFrom(database.message);
  const { client } = database;
  const major = await checkServer(client);
  const where = settings.DATABASE_URL ? `at ${client.host}:${client.port}` : `embedded in ${settings.DATA_DIR}`;
  const { rowCount: isReadOnly } = await client.query(`SELECT WHERE current_setting('transaction_read_only')::bool`);
  return isReadOnly
    ? fail(`The database ${where} is read-only.`, 'Point DATABASE_URL at the primary, not at a standby.')
    : ok(`Postgres ${major}, ${where}.`);
}

export async function checkMigrations({ database }: Evidence): Promise<Verdict> {
  if (database instanceof Error) return NO_DATABASE;
  const pending = await pendingMigrations(database.client, await knownMigrations());
  return pending.length === 0
    ? ok("The tables are this release's.")
    : warn(
        `The tables are from an older release; not yet applied: ${pending.map(({ name }) => name).join(', ')}.`,
        'Run `keystead backup`, then start this release, which applies them.',
      );
}

export async function checkEncryptionKey({ database, settings }: Evidence): Promise<Verdict> {
  if (database instanceof Error) return NO_DATABASE;
  const { client, encryptionKeys } = database;
  const unwrapped = await encryptionKeys.unlock(client);
  if (unwrapped && (await encryptionKeys.isPrevious(unwrapped.openedBy))) {
    return warn(
      'Only PREVIOUS_ENCRYPTION_KEY opens the database.',
      'Once every server has both keys, run `keystead keys rotate-encryption`.',
    );
  }
  return settings.PREVIOUS_ENCRYPTION_KEY
    ? warn(
        'PREVIOUS_ENCRYPTION_KEY is set, but the database no longer needs it.',
        'Remove it; keep a copy for old backups.',
      )
    : ok(`${encryptionKeys.name} opens the database.`);
}

export async function checkDurability({ database }: Evidence): Promise<Verdict> {
  if (database instanceof Error) return NO_DATABASE;
  const { rows } = await database.client.query<{ name: string }>(
    `SELECT name FROM pg_settings WHERE name IN ('fsync', 'full_page_writes', 'synchronous_commit') AND setting = 'off'`,
  );
  if (rows.length === 0) return ok('Commits are flushed to disk.');
  return rows.map(({ name }) => {
    const mend = `Set ${name} = on in Postgres.`;
    return name === 'fsync'
      ? fail('fsync is off, so a power cut can corrupt the database.', mend)
      : warn(`${name} is off, so a crash can lose commits, such as a revocation.`, mend);
  });
}
