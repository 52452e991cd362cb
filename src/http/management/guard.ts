import type { FastifyRequest } from 'fastify';
import { standingOfJwt } from '../../core/access/standing.ts';
import { managementAudience } from '../../core/directory/management-api.ts';
import type { Services } from '../../core/services.ts';
import { Refusal } from '../refusal.ts';
import type { Call } from './route.ts';

const unauthorized = (description: string): Refusal => new Refusal(401, 'invalid_token', description);

/** Who is calling. The token is judged afresh, so a lost role or a deleted grant counts from the next call. */
export async function identifyCaller(services: Services, { headers, ip }: FastifyRequest): Promise<Call['actor']> {
  const { name, scopes } = await judgeToken(services, headers);
  // A caller with a request under way could otherwise undo its own revocation.
  async function confirm(): Promise<void> {
    const held = (await judgeToken(services, headers)).scopes;
    if (!scopes.every((scope) => held.includes(scope)))
      throw new Refusal(
        403,
        'insufficient_scope',
        'The token lost scopes while the request was under way. Nothing was changed.',
      );
  }
  return { name, scopes, ip, user_agent: headers['user-agent'], confirm };
}

async function judgeToken(
  services: Services,
  headers: FastifyRequest['headers'],
): Promise<{ name: string; scopes: string[] }> {
  const token = /^Bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1];
  if (!token) throw unauthorized('Missing authentication. Send an access token as "Authorization: Bearer <token>".');

  const claims = await services.jwts.verify(token);
  if (!claims) throw unauthorized('Invalid token. `keystead explain <token>` says why.');
  const audience = managementAudience(services.issuer);
  if ([claims.aud].flat()[0] !== audience)
    throw unauthorized(`Bad audience. Ask for a token with the audience ${audience}`);

  const standing = await standingOfJwt(services, claims);
  if ('lapsed' in standing) throw unauthorized(`Invalid token: ${standing.lapsed}.`);
  return { name: claims.sub, scopes: standing.decision.scopes };
}

export function requireScope({ scopes }: Call['actor'], anyOf: readonly string[]): void {
  if (!anyOf.some((scope) => scopes.includes(scope)))
    throw new Refusal(403, 'insufficient_scope', `Insufficient scope, expected any of: ${anyOf.join(',')}`);
}
