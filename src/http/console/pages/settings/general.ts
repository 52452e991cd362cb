import { settingsPage } from './frame.ts';

export const generalPage = settingsPage('', (settings) => [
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
]);
