import type { Command } from 'commander';
import { everyRow } from '../core/directory/listing.ts';
import { permissionLabel } from '../core/directory/permission-references.ts';
import { createRole, deleteRole, getRole, listRoles, permissionsOfRole, updateRole } from '../core/directory/roles.ts';
import { edit, given, show, subcommand } from './everyday.ts';
import { API_HELP, namedApi } from './named-api.ts';
import { answer, type JsonOption, table } from './output.ts';
import { inSession } from './session.ts';

export function define(command: Command): void {
  command.addHelpText(
    'after',
    `\nA <role> is a name. To give one to a user, see \`keystead users add-role\`.${API_HELP}`,
  );

  subcommand(command, 'list', 'list roles').action((options: JsonOption) =>
    inSession(async ({ db }) => {
      const roles = await Array.fromAsync(everyRow(listRoles(db)));
      answer(
        options,
        roles,
        table([['NAME', 'DESCRIPTION'], ...roles.map(({ name, description }) => [name, description])]),
      );
    }),
  );
  subcommand(command, 'show <role>', 'show a role, with its permissions').action((name: string, options: JsonOption) =>
    show(options, async ({ db }) => {
      const role = await getRole(db, { name });
      const permissions = (await permissionsOfRole(db, role.id)).map(permissionLabel);
      return { ...role, users: await db.userRole.count({ where: { role_id: role.id } }), permissions };
    }),
  );
  subcommand(command, 'create <name>', 'create a role')
    .option('--description <text>', 'what it is for')
    .action((name: string, options: JsonOption & { description?: string }) =>
      edit(options, async (change) => ({
        id: await createRole(change, given({ name, description: options.description })),
      })),
    );
  for (const how of ['add', 'remove'] as const) {
    subcommand(command, `${how}-permission <role> <api> <permissions...>`, `${how} permissions of an API`).action(
      (name: string, apiName: string, values: string[], options: JsonOption) =>
        edit(options, async (change) => {
          const { identifier } = await namedApi(change.tx, apiName);
          const permissions = values.map((permission_name) => ({
            resource_server_identifier: identifier,
            permission_name,
          }));
          await updateRole(change, (await getRole(change.tx, { name })).id, { permissions }, how);
        }),
    );
  }
  subcommand(command, 'delete <role>', 'delete a role, and so take it from its users').action(
    (name: string, options: JsonOption) => edit(options, (change) => deleteRole(change, name)),
  );
}
