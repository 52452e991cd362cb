import type { Command } from 'commander';
import type { Change, Edit } from '../core/directory/change.ts';
import { type Applied, applyTenant, hashChangedPasswords } from '../core/transfer/apply.ts';
import { readTenantFile } from '../core/transfer/tenant-file.ts';
import { loadEnvironment } from '../platform/settings.ts';
import { describeEdits, summarise } from './edits.ts';
import { answer, JSON_OPTION, type JsonOption, warn } from './output.ts';
import { inSession } from './session.ts';
import { welcome } from './welcome.ts';

interface Options extends JsonOption {
  dryRun?: boolean;
  prune?: boolean;
}

export function define(command: Command): void {
  command
    .argument('<file>', 'a tenant file, in YAML or JSON')
    .option('--dry-run', 'show what would change, and change nothing')
    .option('--prune', 'also delete what a section of the file leaves out; never users')
    .option(...JSON_OPTION)
    .action(apply);
}

async function apply(path: string, options: Options): Promise<void> {
  const { dryRun = false, prune } = options;
  const file = await readTenantFile(path, await loadEnvironment());
  await inSession(
    async ({ db, passwords, directory, actor, issuer }) => {
      const changedPasswords = await hashChangedPasswords(db, passwords, file.tenant);
      const work = async (change: Change): Promise<{ made: Applied; edits: Edit[]; notes: string[] }> => ({
        made: await applyTenant(change, file, changedPasswords, { prunes: prune }),
        edits: change.edits,
        notes: [...file.notes, ...change.notes],
      });
      const { made, edits, notes } = await (dryRun ? directory.rehearse(actor, work) : directory.change(actor, work));

      for (const note of notes) warn(note);
      const data = { dry_run: dryRun, changes: edits, warnings: notes, credentials: dryRun ? [] : credentialsIn(made) };
      answer(options, data, [...describeEdits(edits), summarise(edits, dryRun)]);
      if (!dryRun && !options.json) process.stdout.write(welcome(issuer, made));
    },
    { creates: !dryRun },
  );
}

function credentialsIn({ clients, apis, webhooks }: Applied): object[] {
  return [
    ...clients
      .filter(({ generatedId, generatedSecret }) => generatedId || generatedSecret)
      .map(({ name, client_id, generatedSecret }) => ({ client: name, client_id, client_secret: generatedSecret })),
    ...apis.flatMap(({ identifier, generatedSecret }) =>
      generatedSecret ? [{ api: identifier, signing_secret: generatedSecret }] : [],
    ),
    ...webhooks.flatMap(({ name, generatedSecret }) =>
      generatedSecret ? [{ webhook: name, signing_secret: generatedSecret }] : [],
    ),
  ];
}
