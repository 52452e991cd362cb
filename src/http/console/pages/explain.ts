import { InvalidInput, NotFound } from '../../../core/directory/faults.ts';
import { type AccessExplanation, explainAccess } from '../../../core/explain/explain-access.ts';
import { explainToken } from '../../../core/explain/explain-token.ts';
import { asJson, type Block, type Group, type View } from '../blocks.ts';
import { readForm, tryQuery } from '../inputs.ts';
import { apiPicker, clientPicker } from '../lists.ts';
import type { ConsolePage, Visit } from '../page.ts';

function frame(visit: Visit): Omit<View, 'blocks'> {
  return {
    title: 'Explain',
    about: 'Why a token lacks a permission, or why an API answers 401 or 403.',
    tabs: [
      { label: 'A request', href: visit.url('/explain') },
      { label: 'A token', href: visit.url('/explain/token') },
    ],
  };
}

const filled = (fields: Record<string, string>): Record<string, string> =>
  Object.fromEntries(Object.entries(fields).filter(([, value]) => value));

function askAboutAccess(visit: Visit): Promise<AccessExplanation> {
  const question = filled({
    user: visit.query('user'),
    audience: visit.query('audience'),
    scope: visit.query('scope'),
  });
  return explainAccess(visit, { client: visit.query('client'), ...question }).catch((error: unknown) => {
    if (error instanceof NotFound) throw new InvalidInput(['user'], error.message);
    throw error instanceof InvalidInput && error.path[0] === 'client_id'
      ? new InvalidInput(['client'], error.message)
      : error;
  });
}

function accessBlocks({ issued, refusals, scopes, notes, token }: AccessExplanation): (Block | false | undefined)[] {
  return [
    issued && { kind: 'notice', tone: 'good', text: 'A token would be issued.' },
    ...refusals.map((text): Block => ({ kind: 'notice', tone: 'bad', text })),
    ...notes.map((text): Block => ({ kind: 'notice', tone: 'plain', text })),
    scopes.length > 0 && {
      kind: 'table',
      title: 'Scopes',
      columns: ['Scope', 'Outcome', 'Because'],
      rows: scopes.map(({ scope, kept, reason }) => [
        { text: scope, look: 'code' },
        kept ? { text: 'Granted', look: 'good' } : { text: 'Left out', look: 'bad' },
        reason,
      ]),
      empty: '',
    },
    token && asJson('The token', token, 'Not signed, and without its ids.'),
  ];
}

export const explainAccessPage: ConsolePage = {
  path: '/explain',
  scopes: ['read:explanations'],
  async view(visit) {
    const explanation = visit.query('client') ? await tryQuery(visit, () => askAboutAccess(visit)) : undefined;
    const inputs: Group['inputs'] = [
      await clientPicker(visit),
      { kind: 'text', name: 'user', label: 'User', placeholder: 'None, for a machine' },
      await apiPicker(visit, 'audience', 'The default'),
      { kind: 'text', name: 'scope', label: 'Scope', placeholder: 'All of the API’s' },
    ];
    return {
      ...frame(visit),
      blocks: [
        { kind: 'form', inline: true, groups: [{ inputs }], submit: 'Explain' },
        ...(explanation ? accessBlocks(explanation) : []),
        !visit.query('client') && {
          kind: 'notice',
          tone: 'plain',
          text: 'Choose an application to see the token that it would get, and why each scope is in or out. Nothing is issued.',
        },
      ],
    };
  },
};

const TOKEN_QUESTION: Group[] = [
  {
    inputs: [
      { kind: 'long', name: 'token', label: 'Token', required: true, hint: 'It is neither stored nor logged.' },
      { kind: 'text', name: 'audience', label: 'The audience that the API expects' },
      { kind: 'text', name: 'scope', label: 'The scope that it demands' },
    ],
  },
];

export const explainTokenPage: ConsolePage = {
  path: '/explain/token',
  scopes: ['read:explanations'],
  view: async (visit) => ({
    ...frame(visit),
    blocks: [{ kind: 'form', action: 'explain', groups: TOKEN_QUESTION, submit: 'Explain' }],
  }),
  actions: {
    // It changes nothing. It is a post only to keep the token out of URLs.
    explain: {
      scopes: ['read:explanations'],
      async run(visit) {
        const { token, ...expected } = readForm<{ token: string }>(visit, TOKEN_QUESTION);
        const { accepted, faults, header, claims } = await explainToken(visit, { token, ...filled(expected) });
        const verdicts: Block[] = accepted
          ? [{ kind: 'notice', tone: 'good', text: 'Keystead finds no reason to refuse this token.' }]
          : faults.map(({ reason }) => ({ kind: 'notice', tone: 'bad', text: reason }));
        return { results: [...verdicts, ...(claims ? [asJson('Decoded', { header, claims })] : [])] };
      },
    },
  },
};
