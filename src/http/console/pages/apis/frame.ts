import type { Api } from '../../../../core/directory/api-schema.ts';
import type { Link, View } from '../../blocks.ts';
import { pathOf } from '../../links.ts';
import type { Visit } from '../../page.ts';

export function frame(visit: Visit, api: Api): Omit<View, 'blocks'> {
  const tab = (label: string, name?: string): Link => ({ label, href: visit.url(pathOf('apis', api.id, name)) });
  return {
    title: api.name,
    parent: { label: 'APIs', href: visit.url('/apis') },
    badges: [api.is_system ? { text: 'Built in', look: 'plain' } : undefined, { text: api.identifier, look: 'copy' }],
    tabs: [
      tab('Settings'),
      tab('Permissions', 'permissions'),
      visit.can('read:client_grants') && tab('Machines', 'machines'),
      tab('Test', 'test'),
    ],
  };
}
