import { getUpstream } from '../../../../core/directory/upstream-lookup.ts';
import { labelOf, type Upstream } from '../../../../core/directory/upstream-schema.ts';
import { deleteUpstream, updateUpstream } from '../../../../core/directory/upstreams.ts';
import { callbackUrl, samlEntityId, samlMetadataUrl } from '../../../../core/federation/protocol.ts';
import type { Block } from '../../blocks.ts';
import { readChanges } from '../../inputs.ts';
import type { ConsolePage, Visit } from '../../page.ts';
import { asChanges, connectionGroups, type Typed } from './form.ts';
import { frame } from './frame.ts';

const FATE = 'Its users stay. Their logins through it end, and they lose the roles that its groups gave.';

function registration({ issuer }: Visit, upstream: Upstream): Block {
  const facts = {
    'Callback URL': callbackUrl(issuer, upstream),
    ...(upstream.strategy === 'samlp' && {
      'Entity ID': samlEntityId(issuer, upstream),
      'Keystead’s metadata': samlMetadataUrl(issuer, upstream),
    }),
  };
  return {
    kind: 'facts',
    title: 'To give to the provider',
    facts: Object.entries(facts).map(([label, text]) => [label, { text, look: 'copy' }]),
  };
}

export const connectionPage: ConsolePage = {
  path: '/connections/:id',
  scopes: ['read:connections'],
  async view(visit) {
    const upstream = await getUpstream(visit.db, visit.vault, visit.id);
    return {
      ...frame(visit, upstream),
      blocks: [
        upstream.strategy !== 'ad' && registration(visit, upstream),
        { kind: 'form', action: 'save', groups: connectionGroups(upstream.strategy, upstream), submit: 'Save' },
        {
          kind: 'tasks',
          danger: true,
          tasks: [{ title: 'Delete this connection', about: FATE, label: 'Delete', action: 'delete' }],
        },
      ],
    };
  },
  actions: {
    save: {
      scopes: ['update:connections'],
      async run(visit) {
        await visit.change(async (change) => {
          const stored = await getUpstream(change.tx, change.vault, visit.id);
          const typed = readChanges<Typed>(visit, connectionGroups(stored.strategy, stored));
          await updateUpstream(change, visit.id, asChanges(visit, typed));
        });
        return { message: 'The connection has been saved.' };
      },
    },
    delete: {
      scopes: ['delete:connections'],
      ask: async ({ db, vault, id }) => ({
        title: `Delete ${labelOf(await getUpstream(db, vault, id))}?`,
        about: `${FATE} Accounts that users have linked through it are unlinked.`,
        label: 'Delete',
      }),
      async run(visit) {
        await visit.change((change) => deleteUpstream(change, visit.id));
        return { message: 'The connection has been deleted.', to: '/connections' };
      },
    },
  },
};
