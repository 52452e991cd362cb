import { z } from 'zod';
import { NotFound } from '../../../core/directory/faults.ts';
import { type KeyView, keyView, viewKeys } from '../../../core/keys/key-view.ts';
import { revokeKeys, rotateKeys } from '../../../core/keys/rotation.ts';
import type { Services } from '../../../core/services.ts';
import { type Route, route } from '../route.ts';

const forcible = z.object({ force: z.boolean().default(false) });

/** Without a `kid`, the current RS256 key. */
async function getKey(services: Services, kid?: string): Promise<KeyView> {
  const key = (await viewKeys(services)).find((candidate) => kid === undefined || candidate.kid === kid);
  if (!key) throw new NotFound('signing key', kid ?? '');
  return key;
}

export const KEY_ROUTES: Route[] = [
  route({
    method: 'GET',
    path: '/keys/signing',
    summary: 'List the signing keys',
    description: 'There is a current and a next key for each algorithm, with RS256 first.',
    scopes: ['read:signing_keys'],
    answer: z.array(keyView),
    handle: (call) => viewKeys(call),
  }),
  route({
    method: 'GET',
    path: '/keys/signing/:kid',
    summary: 'Get a signing key',
    scopes: ['read:signing_keys'],
    answer: keyView,
    handle: (call) => getKey(call, call.params.kid),
  }),
  route({
    method: 'POST',
    path: '/keys/signing/rotate',
    summary: 'Rotate the signing keys',
    description: 'Answers with the RS256 key that now signs. Within ten minutes of the last rotation it needs force.',
    scopes: ['create:signing_keys', 'update:signing_keys'],
    body: forcible,
    answer: keyView,
    status: 201,
    async handle(call) {
      await rotateKeys(call, call.actor, call.body);
      return getKey(call);
    },
  }),
  route({
    method: 'PUT',
    path: '/keys/signing/:kid/revoke',
    summary: 'Revoke a signing key',
    description: 'Whatever it signed is void. A current key needs force.',
    scopes: ['update:signing_keys'],
    body: forcible,
    answer: keyView,
    async handle(call) {
      await revokeKeys(call, call.actor, call.params, call.body);
      return getKey(call, call.params.kid);
    },
  }),
  route({
    method: 'POST',
    path: '/keys/signing/revoke-all',
    summary: 'Replace every signing key',
    description:
      "For when the keys may have been stolen. Every token that they signed is void, the caller's too, so it needs force.",
    scopes: ['update:signing_keys'],
    body: forcible,
    answer: keyView,
    async handle(call) {
      await revokeKeys(call, call.actor, 'all', call.body);
      return getKey(call);
    },
  }),
];
