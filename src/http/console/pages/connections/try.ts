// A real login at the provider, which signs nobody in and stores nothing.
import { upstreamUserId } from '../../../../core/directory/strategies.ts';
import { getUpstream } from '../../../../core/directory/upstream-lookup.ts';
import type { Upstream } from '../../../../core/directory/upstream-schema.ts';
import { checkDirectoryPassword } from '../../../../core/federation/directory-password.ts';
import { UpstreamFailure } from '../../../../core/federation/failure.ts';
import type { Received } from '../../../../core/federation/profile.ts';
import { rolesOfGroups } from '../../../../core/federation/sync.ts';
import { finishTrip, startTrip } from '../../../../core/federation/trips.ts';
import { originOf } from '../../../input.ts';
import { asJson, type Block, type Input } from '../../blocks.ts';
import { pathOf } from '../../links.ts';
import type { ConsolePage, Outcome, Visit } from '../../page.ts';
import { frame } from './frame.ts';

const CREDENTIALS: Input[] = [
  { kind: 'text', name: 'username', label: 'Username', required: true },
  { kind: 'password', name: 'password', label: 'Password', required: true },
];

const ownerOf = ({ sessionId }: Visit): string => `try ${sessionId}`;
const failed = (why: string): Block[] => [{ kind: 'notice', tone: 'bad', text: `It failed: ${why}` }];

function showFailure(error: unknown): Block[] {
  if (error instanceof UpstreamFailure) return failed(error.message);
  throw error;
}

function showReceived(upstream: Upstream, { profile, claims }: Received): Block[] {
  const roles = new Set(rolesOfGroups(upstream, profile.groups).map(({ role }) => role));
  return [
    { kind: 'notice', tone: 'good', text: 'It works.' },
    {
      kind: 'facts',
      title: 'What Keystead makes of it',
      facts: [
        ['User ID', { text: upstreamUserId(upstream, profile.subject), look: 'code' }],
        [
          'Email address',
          profile.email ? `${profile.email} (${profile.email_verified ? '' : 'not '}verified)` : 'None',
        ],
        ['Name', profile.names.name ?? 'None'],
        ['Groups', profile.groups.join('; ') || 'None'],
        ['Roles from them', [...roles].join(', ') || 'None'],
      ],
    },
    asJson('What the provider sent', claims),
  ];
}

async function attempt(visit: Visit, upstream: Upstream): Promise<Outcome> {
  if (upstream.strategy !== 'ad') {
    const returnTo = visit.url(pathOf('connections', upstream.id, 'try'));
    return { away: await startTrip(visit, upstream, { owner: ownerOf(visit), returnTo }) };
  }
  const typed = { email: visit.posted('username'), password: visit.posted('password'), ...originOf(visit.request) };
  const checked = await checkDirectoryPassword(visit, upstream, typed);
  if (checked.result === 'right') return { results: showReceived(upstream, checked) };
  return { results: failed(checked.result === 'wrong' ? checked.why : 'there have been too many wrong passwords') };
}

export const tryConnectionPage: ConsolePage = {
  path: '/connections/:id/try',
  scopes: ['read:connections', 'update:connections'],
  async view(visit) {
    const upstream = await getUpstream(visit.db, visit.vault, visit.id);
    const secret = visit.request.method === 'GET' && visit.query('reply');
    const results = secret
      ? await finishTrip(visit, upstream, ownerOf(visit), secret).then(
          (got) => showReceived(upstream, got),
          showFailure,
        )
      : [];
    return {
      ...frame(visit, upstream),
      blocks: [
        {
          kind: 'form',
          action: 'try',
          about: 'Sign in at the provider and see what it sends. No user is made or changed.',
          groups: upstream.strategy === 'ad' ? [{ inputs: CREDENTIALS }] : [],
          submit: 'Try',
        },
        ...results,
      ],
    };
  },
  actions: {
    try: {
      scopes: ['update:connections'],
      run: async (visit) =>
        attempt(visit, await getUpstream(visit.db, visit.vault, visit.id)).catch((error: unknown) => ({
          results: showFailure(error),
        })),
    },
  },
};
