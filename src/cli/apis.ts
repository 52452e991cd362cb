import type { Command } from 'commander';
import { apiSchema, apiSettings } from '../core/directory/api-schema.ts';
import { createApi, deleteApi, listApis, updateApi } from '../core/directory/apis.ts';
import { everyRow } from '../core/directory/listing.ts';
import { permissionId } from '../core/directory/permission-references.ts';
import { assignment, edit, given, SET_OPTION, show, subcommand } from './everyday.ts';
import { API_HELP, namedApi } from './named-api.ts';
import { answer, type JsonOption, table } from './output.ts';
import { inSession } from './session.ts';

const FIELDS = assignment(
  Object.keys(apiSchema.shape).filter((name) => name !== 'identifier' && name !== 'signing_secret'),
);

export function define(command: Command): void {
  command.addHelpText('after', API_HELP);

  subcommand(command, 'list', 'list APIs').action(list);
  subcommand(command, 'show <api>', 'show an API').action((name: string, options: JsonOption) =>
    show(options, async ({ db }) => apiSettings(await namedApi(db, name))),
  );
  subcommand(command, 'create <identifier> [scopes...]', 'create an API')
    .option('--name <name>', 'a name for people')
    .option('--rbac', 'give users only the permissions that they have, and put those in the permissions claim')
    .option(...SET_OPTION, FIELDS)
    .action(create);
  subcommand(command, 'update <api>', 'change an API')
    .requiredOption(...SET_OPTION, FIELDS)
    .action((name: string, options: JsonOption & { set: object }) =>
      edit(options, async (change) => ({
        signing_secret: (await updateApi(change, (await namedApi(change.tx, name)).id, options.set)).generatedSecret,
      })),
    );
  subcommand(command, 'add-scope <api> <scopes...>', 'add scopes to an API').action(addScopes);
  subcommand(
    command,
    'remove-scope <api> <scopes...>',
    'take scopes from an API, and so from all who have them',
  ).action(removeScopes);
  subcommand(command, 'delete <api>', 'delete an API').action((name: string, options: JsonOption) =>
    edit(options, async (change) => deleteApi(change, (await namedApi(change.tx, name)).identifier)),
  );
}

function list(options: JsonOption): Promise<void> {
  return inSession(async ({ db }) => {
    const apis = await Array.fromAsync(everyRow(listApis(db)), apiSettings);
    const rows = apis.map(({ identifier, name, scopes, enforce_policies }) => [
      identifier,
      name,
      String(scopes.length),
      enforce_policies ? 'on' : 'off',
    ]);
    answer(options, apis, table([['IDENTIFIER', 'NAME', 'SCOPES', 'RBAC'], ...rows]));
  });
}

function create(
  identifier: string,
  values: string[],
  options: JsonOption & { name?: string; rbac?: boolean; set?: object },
): Promise<void> {
  const rbac = options.rbac && ({ enforce_policies: true, token_dialect: 'access_token_authz' } as const);
  const api = {
    ...given({ identifier, name: options.name }),
    scopes: values.map((value) => ({ value })),
    ...rbac,
    ...options.set,
  };
  return edit(options, async (change) => ({ signing_secret: (await createApi(change, api)).generatedSecret }));
}

function addScopes(name: string, values: string[], options: JsonOption): Promise<void> {
  return edit(options, async (change) => {
    const api = await namedApi(change.tx, name);
    const added = [...new Set(values)].filter((value) => !api.permissions.has(value)).map((value) => ({ value }));
    await updateApi(change, api.id, { scopes: [...apiSettings(api).scopes, ...added] });
  });
}

function removeScopes(name: string, values: string[], options: JsonOption): Promise<void> {
  return edit(options, async (change) => {
    const api = await namedApi(change.tx, name);
    const removed = new Set(values.map((value) => permissionId(api, value, [])));
    await updateApi(change, api.id, { scopes: [...api.permissions.values()].filter(({ id }) => !removed.has(id)) });
  });
}
