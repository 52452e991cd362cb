import type { Command } from 'commander';
import { exportTenant, writeTenantFile } from '../core/transfer/export.ts';
import type { JsonOption } from './output.ts';
import { inSession } from './session.ts';

export function define(command: Command): void {
  command
    .option('--json', 'print JSON, not YAML')
    .addHelpText(
      'after',
      '\nIt holds no users, and no secrets unless the URL of a webhook has one. For those, see `keystead backup` and `keystead users export`.',
    )
    .action(({ json }: JsonOption) =>
      inSession(async ({ db, vault }) => {
        const tenant = await db.$transaction((tx) => exportTenant(tx, vault), { isolationLevel: 'RepeatableRead' });
        process.stdout.write(writeTenantFile(tenant, json ? 'json' : 'yaml'));
      }),
    );
}
