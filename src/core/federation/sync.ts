// Brings a user in line with what their provider has just said of them.
import type { Queries } from '../../platform/database/connect.ts';
import type { Change } from '../directory/change.ts';
import { alters, sameMembers } from '../directory/difference.ts';
import { takeRoles } from '../directory/group-roles.ts';
import { upstreamUserId } from '../directory/strategies.ts';
import type { Upstream } from '../directory/upstream-schema.ts';
import { getProfile } from '../directory/user-lookup.ts';
import { loginName, type Profile } from '../directory/user-schema.ts';
import { adjustRoles, updateUser } from '../directory/users.ts';
import { signOutEverywhere } from '../sessions/sign-out.ts';
import { identityKey } from './identities.ts';
import type { UpstreamProfile } from './profile.ts';

export function rolesOfGroups({ strategy, group_roles }: Upstream, groups: string[]): Upstream['group_roles'] {
  // The case of a distinguished name means nothing.
  const spell = (group: string): string => (strategy === 'ad' ? group.toLowerCase() : group);
  const held = new Set(groups.map(spell));
  return group_roles.filter(({ group }) => held.has(spell(group)));
}

interface Plan {
  user: Profile;
  names: UpstreamProfile['names'];
  address: Partial<Pick<Profile, 'upstream_email' | 'upstream_verified'>>;
  identity: { email: string | null; role_ids: string[] };
  add: string[];
  remove: string[];
}

/** Undefined if nothing would change. A role that the user had before a group gave it is never taken away. */
export async function planSync(
  queries: Queries,
  upstream: Upstream,
  user_id: string,
  { subject, email = undefined, email_verified, names, groups }: UpstreamProfile,
): Promise<Plan | undefined> {
  const user = await getProfile(queries, user_id);
  const identities = await queries.identity.findMany({ where: { user_id } });
  const stored = identities.find((one) => one.connection_id === upstream.id && one.subject === subject);
  const held = new Set((await queries.userRole.findMany({ where: { user_id } })).map(({ role_id }) => role_id));
  const given = new Set(stored?.role_ids).intersection(held);
  const wanted = new Set(rolesOfGroups(upstream, groups).map(({ role_id }) => role_id));
  const [add, remove] = [[...wanted.difference(held)], [...given.difference(wanted)]];
  // What another account's groups gave ends with this login, unless this one takes it over.
  const confirmed = new Set(identities.flatMap(({ role_ids }) => role_ids)).intersection(held).intersection(wanted);

  // A linked account does not speak for the user's profile.
  const isOwn = user_id === upstreamUserId(upstream, subject);
  const follows = (upstream.options.set_user_root_attributes ?? 'on_each_login') === 'on_each_login';
  const plan = {
    user,
    names: isOwn && follows ? names : {},
    address: isOwn ? { upstream_email: email ?? null, upstream_verified: email_verified } : {},
    identity: { email: email ?? null, role_ids: [...confirmed, ...add] },
    add,
    remove,
  };
  const isSame = stored?.email === plan.identity.email && sameMembers(stored.role_ids, plan.identity.role_ids);
  return isSame && add.length === 0 && !alters(user, { ...plan.names, ...plan.address }) ? undefined : plan;
}

export async function syncUser(
  change: Change,
  upstream: Upstream,
  user_id: string,
  profile: UpstreamProfile,
): Promise<void> {
  const { tx } = change;
  const plan = await planSync(tx, upstream, user_id, profile);
  if (!plan) return;
  const { user, names, address, identity, add } = plan;
  if (alters(user, address)) {
    const after = await tx.user.update({ where: { user_id }, data: address });
    const before = { upstream_email: user.upstream_email, upstream_verified: user.upstream_verified };
    change.record('user', loginName(after), { before, after: address }, { user_id, user_name: loginName(after) });
  }
  await updateUser(change, user_id, names);

  if (add.length > 0) await adjustRoles(change, user_id, 'add', add);
  // Whoever may link or create users could have put this account on a user that they are signed in as.
  const managing = { role_id: { in: add }, permission: { api: { is_system: true } } };
  if (await tx.rolePermission.findFirst({ where: managing })) await signOutEverywhere(tx, user_id);

  const update = { ...identity, role_ids: [...identity.role_ids, ...(await takeRoles(change, user_id, plan.remove))] };
  const { subject } = profile;
  const create = { connection_id: upstream.id, subject, user_id, ...update };
  await tx.identity.upsert({ where: identityKey(upstream.id, subject), create, update });
}
