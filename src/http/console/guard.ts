import type { FastifyRequest } from 'fastify';
import { decideAccess } from '../../core/access/decide.ts';
import { Forbidden } from '../../core/directory/faults.ts';
import { managementAudience } from '../../core/directory/management-api.ts';
import type { Flow } from '../../core/factors/flow.ts';
import type { Services } from '../../core/services.ts';
import { isFresh } from '../../core/signin/authentication.ts';
import { signedIn } from '../own-login.ts';
import { Refusal } from '../refusal.ts';
import type { Admin, Visit } from './page.ts';

/** Those that a token for the Management API would have. */
async function scopesOf({ catalog, issuer }: Services, { client, user }: Flow): Promise<string[]> {
  const api = await catalog.api(managementAudience(issuer));
  return api?.is_system ? decideAccess({ client, api, subject: { user }, scopes: 'all' }).scopes : [];
}

/** Undefined if nobody is signed in. Judged afresh on every request, and again as each change is made. */
export async function identifyAdmin(services: Services, request: FastifyRequest): Promise<Admin | undefined> {
  const flow = await signedIn(services, request, 'console');
  if (!flow) return undefined;
  const scopes = await scopesOf(services, flow);
  async function confirm(): Promise<void> {
    const again = await signedIn(services, request, 'console');
    const held = again ? await scopesOf(services, again) : [];
    if (!scopes.every((scope) => held.includes(scope)))
      throw new Refusal(403, 'insufficient_scope', 'Your permissions changed just now, so nothing was saved.');
  }
  return {
    user: flow.user,
    authentication: flow.authentication,
    sessionId: flow.id,
    actor: { name: flow.user.user_id, scopes, ...flow.origin, confirm },
  };
}

export function requireScopes({ actor }: Admin, needed: readonly string[]): void {
  const lacking = needed.filter((scope) => !actor.scopes.includes(scope));
  if (lacking.length > 0)
    throw new Refusal(
      403,
      'insufficient_scope',
      `You need the permission ${lacking.join(' and ')} of the Management API. Ask an administrator for it.`,
    );
}

/** The console is no way round the recent proof that /account asks for. */
export function requireFreshIfOwn(visit: Visit): void {
  if (visit.id === visit.user.user_id && !isFresh(visit))
    throw new Forbidden([], 'Changing how you yourself sign in needs a recent sign-in. Do it on your account page.');
}

export function recordRefusal({ events }: Services, { actor }: Admin, { method, routeOptions }: FastifyRequest): void {
  const { name, ip, user_agent } = actor;
  events.add({
    type: 'refusedCall',
    description: `Refused ${method} ${routeOptions.url ?? '/console'} with 403`,
    actor: name,
    ip,
    user_agent,
  });
}
