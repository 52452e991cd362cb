import { STRATEGIES } from '../../../../core/directory/strategies.ts';
import { labelOf, type Upstream } from '../../../../core/directory/upstream-schema.ts';
import type { Link, View } from '../../blocks.ts';
import { pathOf } from '../../links.ts';
import type { Visit } from '../../page.ts';

export function frame(visit: Visit, upstream: Upstream): Omit<View, 'blocks'> {
  const tab = (label: string, name?: string): Link => ({
    label,
    href: visit.url(pathOf('connections', upstream.id, name)),
  });
  return {
    title: labelOf(upstream),
    parent: { label: 'Connections', href: visit.url('/connections') },
    badges: [
      { text: STRATEGIES[upstream.strategy].label, look: 'plain' },
      { text: upstream.name, look: 'copy' },
    ],
    tabs: [
      tab('Settings'),
      visit.can('read:clients') && tab('Applications', 'applications'),
      visit.can('update:connections') && tab('Try', 'try'),
    ],
  };
}
