import type { Issuer } from '../../platform/issuer.ts';
import { randomId } from '../../platform/random.ts';
import { API_DEFAULTS, type Permission } from './api-schema.ts';
import { findApi, setPermissions } from './apis.ts';
import type { Change } from './change.ts';

/** Not plain "Administrator", which many tenants use for a role in their own product. */
export const ADMINISTRATOR_ROLE = 'Keystead Administrator';

const CRUD = ['create', 'read', 'update', 'delete'];
const ACTIONS_BY_THING = {
  clients: CRUD,
  client_grants: CRUD,
  resource_servers: CRUD,
  roles: CRUD,
  role_members: ['create', 'read', 'delete'],
  users: CRUD,
};

const PERMISSIONS: Permission[] = Object.entries(ACTIONS_BY_THING).flatMap(([thing, actions]) =>
  actions.map((action) => ({
    value: `${action}:${thing}`,
    description: `${action.charAt(0).toUpperCase()}${action.slice(1)} ${thing.replace('_', ' ')}`,
    require_mfa: false,
  })),
);

/** Brings the built-in API, and the role that holds all of its permissions, in line with this release and issuer. */
export async function syncManagementApi({ tx }: Change, issuer: Issuer): Promise<void> {
  const identifier = issuer.url('/api/v2/');
  const api = await tx.api.findFirst({ where: { is_system: true } });
  const api_id = api?.id ?? randomId();
  if (api?.identifier !== identifier) {
    const create = {
      ...API_DEFAULTS,
      id: api_id,
      identifier,
      name: 'Keystead Management API',
      is_system: true,
      enforce_policies: true,
      allow_offline_access: true,
    };
    await tx.api.upsert({ where: { id: api_id }, create, update: { identifier } });
  }
  if (!(await setPermissions(tx, api_id, (await findApi(tx, identifier))?.permissions ?? new Map(), PERMISSIONS)))
    return;

  const role = await tx.role.upsert({
    where: { name: ADMINISTRATOR_ROLE },
    create: { id: randomId(), name: ADMINISTRATOR_ROLE, description: 'Manages this Keystead', is_system: true },
    update: {},
  });
  const permissions = await tx.permission.findMany({ where: { api_id } });
  await tx.rolePermission.createMany({
    data: permissions.map(({ id }) => ({ role_id: role.id, permission_id: id })),
    skipDuplicates: true,
  });
}
