import { clientsOfEach, isDatabase, listConnections } from '../../../../core/directory/any-connection.ts';
import { STRATEGIES, type Strategy } from '../../../../core/directory/strategies.ts';
import { labelOf } from '../../../../core/directory/upstream-schema.ts';
import { createUpstream } from '../../../../core/directory/upstreams.ts';
import { CALLBACK_PATH } from '../../../../core/federation/protocol.ts';
import type { Group } from '../../blocks.ts';
import { readForm } from '../../inputs.ts';
import { linkTo, pathOf } from '../../links.ts';
import { inMemory, pageOf } from '../../lists.ts';
import type { ConsolePage, Visit } from '../../page.ts';
import { asChanges, connectionGroups, type Typed } from './form.ts';

export const connectionsPage: ConsolePage = {
  path: '/connections',
  scopes: ['read:connections'],
  async view(visit) {
    const { rows, pager } = await pageOf(visit, inMemory(await listConnections(visit.db, visit.vault)));
    const enabled = await clientsOfEach(visit.db, rows);
    return {
      title: 'Connections',
      about: 'Where users come from. Add one to let them sign in with an account that they already have.',
      links: [visit.can('create:connections') && { label: 'Create connection', href: visit.url('/new/connection') }],
      blocks: [
        {
          kind: 'table',
          columns: ['Connection', 'Type', 'Applications'],
          rows: rows.map((row) => [
            isDatabase(row)
              ? { text: row.realms[0], note: 'Built in' }
              : linkTo(visit, 'connections', row.id, labelOf(row), row.name),
            isDatabase(row) ? 'Keystead’s own users' : STRATEGIES[row.strategy].label,
            String(enabled.get(row.id)?.length ?? 0),
          ]),
          empty: 'There are no more.',
          pager,
        },
      ],
    };
  },
};

const strategyOf = (visit: Visit): Strategy | undefined =>
  (Object.keys(STRATEGIES) as Strategy[]).find((strategy) => strategy === visit.query('strategy'));

function groups(strategy: Strategy): Group[] {
  const value = STRATEGIES[strategy].hasOwnSubjects ? '' : strategy;
  const hint = 'What apps send as connection. It cannot be changed.';
  return [
    { inputs: [{ kind: 'text', name: 'name', label: 'Name', required: true, value, hint }] },
    ...connectionGroups(strategy),
  ];
}

export const newConnectionPage: ConsolePage = {
  path: '/new/connection',
  scopes: ['read:connections', 'create:connections'],
  async view(visit) {
    const [strategy, cancel] = [strategyOf(visit), visit.url('/connections')];
    const parent = { label: 'Connections', href: cancel };
    if (!strategy) {
      const options = Object.entries(STRATEGIES).map(([value, { label }]) => ({ value, label }));
      const inputs = [{ kind: 'cards', name: 'strategy', label: 'Type', value: 'google-oauth2', options } as const];
      return {
        title: 'Create a connection',
        parent,
        blocks: [{ kind: 'form', groups: [{ inputs }], submit: 'Next', cancel }],
      };
    }
    return {
      title: `Connect ${STRATEGIES[strategy].label}`,
      parent,
      blocks: [
        !['ad', 'samlp'].includes(strategy) && {
          kind: 'facts',
          about: 'Register Keystead with the provider first.',
          facts: [['Callback URL', { text: visit.issuer.url(CALLBACK_PATH), look: 'copy' }]],
        },
        { kind: 'form', action: 'create', groups: groups(strategy), submit: 'Create', cancel },
      ],
    };
  },
  actions: {
    create: {
      scopes: ['create:connections'],
      async run(visit) {
        const strategy = strategyOf(visit) ?? 'oidc';
        const { name, ...typed } = readForm<Typed & { name: string }>(visit, groups(strategy));
        const id = await visit.change((change) =>
          createUpstream(change, { ...asChanges(visit, typed), name, strategy }),
        );
        return {
          message: 'The connection has been created. Try it, then enable it for an application.',
          to: pathOf('connections', id),
        };
      },
    },
  },
};
