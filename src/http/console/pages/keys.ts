import { type KeyView, viewKeys } from '../../../core/keys/key-view.ts';
import { revokeKeys, rotateKeys } from '../../../core/keys/rotation.ts';
import type { Tone } from '../blocks.ts';
import { inMemory, pageOf } from '../lists.ts';
import type { ConsolePage } from '../page.ts';

const STATES: Record<KeyView['state'], { text: string; look: Tone }> = {
  current: { text: 'Signing', look: 'good' },
  next: { text: 'Next', look: 'plain' },
  previous: { text: 'Still accepted', look: 'warn' },
  retired: { text: 'Retired', look: 'plain' },
  revoked: { text: 'Revoked', look: 'bad' },
};

export const keysPage: ConsolePage = {
  path: '/keys',
  scopes: ['read:signing_keys'],
  async view(visit) {
    const { rows, pager } = await pageOf(visit, inMemory(await viewKeys(visit)));
    return {
      title: 'Signing keys',
      about: 'APIs fetch the public halves to check tokens. The next keys are published ahead of their turn.',
      badges: [{ text: visit.issuer.url('/.well-known/jwks.json'), look: 'copy' }],
      blocks: [
        {
          kind: 'table',
          columns: ['State', 'Algorithm', 'Key ID', 'Signed from', 'Published until', ''],
          rows: rows.map(({ state, alg, kid, current_since, published_until }) => [
            STATES[state],
            alg,
            { text: kid, look: 'code' },
            current_since && { time: current_since },
            published_until && { time: published_until },
            { of: kid, controls: [state === 'previous' && { label: 'Revoke', action: 'revoke', target: kid }] },
          ]),
          empty: 'There are no more.',
          pager,
        },
        {
          kind: 'tasks',
          tasks: [
            {
              title: 'Rotate the keys',
              about: 'The next keys start to sign. Tokens that are out stay good.',
              label: 'Rotate',
              action: 'rotate',
            },
          ],
        },
        {
          kind: 'tasks',
          danger: true,
          tasks: [
            {
              title: 'Replace every key',
              about: 'For when they may have been stolen. Every token that is out becomes void.',
              label: 'Replace',
              action: 'replace',
            },
          ],
        },
      ],
    };
  },
  actions: {
    rotate: {
      scopes: ['update:signing_keys'],
      ask: async () => ({
        title: 'Rotate the signing keys?',
        about: 'An API that has a key pasted into its configuration will refuse new tokens until it gets the new one.',
        label: 'Rotate',
      }),
      async run(visit) {
        await rotateKeys(visit, visit.actor);
        return { message: 'The keys have been rotated.' };
      },
    },
    revoke: {
      scopes: ['update:signing_keys'],
      ask: async () => ({
        title: 'Revoke this key?',
        about: 'Every token that it signed becomes void. This cannot be undone.',
        label: 'Revoke',
      }),
      async run(visit) {
        await revokeKeys(visit, visit.actor, { kid: visit.posted('target') });
        return { message: 'The key has been revoked.' };
      },
    },
    replace: {
      scopes: ['update:signing_keys'],
      ask: async () => ({
        title: 'Replace every signing key?',
        about: 'Every access and ID token becomes void, and APIs refuse new ones until they have fetched the new keys.',
        label: 'Replace them all',
      }),
      async run(visit) {
        await revokeKeys(visit, visit.actor, 'all', { force: true });
        return { message: 'Every key has been replaced.' };
      },
    },
  },
};
