import { findTenantSettings, type TenantSettings } from '../../../../core/directory/tenant-settings.ts';
import type { Group } from '../../blocks.ts';
import { readChanges } from '../../inputs.ts';
import { settingsPage } from './frame.ts';

const groups = (settings: TenantSettings): Group[] => [
  {
    title: 'Requests',
    inputs: [
      {
        kind: 'text',
        name: 'default_audience',
        label: 'Default audience',
        value: settings.default_audience,
        hint: 'The identifier of the API for a request that names none.',
      },
      {
        kind: 'lines',
        name: 'allowed_logout_urls',
        label: 'Logout URLs',
        value: settings.allowed_logout_urls,
        hint: 'Where /v2/logout may return to when it is not told the application. One to a line.',
      },
    ],
  },
  {
    title: 'Housekeeping',
    inputs: [
      {
        kind: 'number',
        name: 'log_retention_days',
        label: 'Days to keep the log',
        value: settings.log_retention_days,
        hint: 'Older events are deleted within a minute.',
      },
      {
        kind: 'number',
        name: 'signing_key_rotation_days',
        label: 'Days between key rotations',
        value: settings.signing_key_rotation_days,
        hint: 'At least 7, or 0 to rotate only by hand.',
      },
    ],
  },
];

export const generalPage = settingsPage('', groups, {
  async ask(visit) {
    const stored = await findTenantSettings(visit.db);
    const { log_retention_days: days } = readChanges<Partial<TenantSettings>>(visit, groups(stored));
    if (!days || days >= stored.log_retention_days) return undefined;
    const about = `Events more than ${days} ${days === 1 ? 'day' : 'days'} old will be deleted. This cannot be undone.`;
    return { title: 'Shorten the log?', about, label: 'Save' };
  },
});
