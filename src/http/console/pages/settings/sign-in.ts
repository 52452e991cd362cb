import { type Connection, databaseConnection, updateConnection } from '../../../../core/directory/connections.ts';
import { InvalidInput } from '../../../../core/directory/faults.ts';
import type { TenantSettings } from '../../../../core/directory/tenant-settings.ts';
import { enrollableTypes } from '../../../../core/factors/enrolment.ts';
import { type Group, optionsOf } from '../../blocks.ts';
import { faultAt, readChanges } from '../../inputs.ts';
import { settingsPage } from './frame.ts';

export const POLICY_LABELS = {
  never: 'Never, but for step-up',
  when_enrolled: 'When the user has one',
  always: 'Always',
};

function accountGroups({ options }: Connection): Group[] {
  return [
    {
      title: 'Accounts',
      inputs: [
        {
          kind: 'switch',
          name: 'sign_up',
          label: 'Anybody may sign up',
          value: !options.disable_signup,
          hint: 'They confirm their address by a link.',
        },
        {
          kind: 'switch',
          name: 'verify_first',
          label: 'Always confirm the address before the first login',
          value: options.require_email_verification,
          hint: 'Off, an application with the password grant can sign a new user in at once.',
        },
        {
          kind: 'switch',
          name: 'own_password',
          label: 'Users may reset and change their password',
          value: !options.disable_self_service_change_password,
        },
      ],
    },
  ];
}

export const signUpPage = settingsPage(
  '/sign-up',
  (settings) => [
    {
      title: 'Without a password',
      about: 'Second factors still apply after a code or a link.',
      inputs: [
        {
          kind: 'checks',
          name: 'passwordless',
          label: 'Users may sign in with',
          value: settings.passwordless,
          options: [
            { value: 'passkey', label: 'A passkey', note: 'Once they have enrolled one' },
            { value: 'email', label: 'A mailed code or link', note: 'Whoever has the mailbox gets in' },
            { value: 'sms', label: 'A texted code', note: 'To a verified number' },
          ],
        },
      ],
    },
  ],
  {
    before: async ({ db, can }) =>
      can('read:connections')
        ? [
            {
              kind: 'form',
              action: 'accounts',
              groups: accountGroups(await databaseConnection(db)),
              submit: 'Save account settings',
            },
          ]
        : [],
    actions: {
      accounts: {
        scopes: ['update:connections'],
        async run(visit) {
          const connection = await databaseConnection(visit.db);
          const { sign_up, verify_first, own_password } = readChanges<Partial<Record<string, boolean>>>(
            visit,
            accountGroups(connection),
          );
          const options = {
            ...(sign_up !== undefined && { disable_signup: !sign_up }),
            ...(verify_first !== undefined && { require_email_verification: verify_first }),
            ...(own_password !== undefined && { disable_self_service_change_password: !own_password }),
          };
          await faultAt(
            'sign_up',
            visit.change((change) => updateConnection(change, connection.id, { options })),
          );
          return { message: 'The settings have been saved.' };
        },
      },
    },
  },
);

const mfaGroups = (settings: TenantSettings): Group[] => [
  {
    title: 'Policy',
    about: 'It applies to this console too. An application can have its own.',
    inputs: [
      {
        kind: 'select',
        name: 'mfa_policy',
        label: 'Ask for a second factor',
        options: optionsOf(POLICY_LABELS),
        value: settings.mfa_policy,
      },
      {
        kind: 'number',
        name: 'mfa_remember_browser_days',
        label: 'Days to remember a browser',
        value: settings.mfa_remember_browser_days,
        hint: '0 takes the choice away.',
      },
    ],
  },
  {
    title: 'Factors',
    about: 'Users keep those that they have already.',
    inputs: [
      {
        kind: 'checks',
        name: 'mfa_factors',
        label: 'Users may enrol',
        value: settings.mfa_factors,
        options: [
          { value: 'otp', label: 'An authenticator app' },
          { value: 'passkey', label: 'A passkey or security key' },
          { value: 'phone', label: 'A phone', note: 'Needs an SMS sender' },
          { value: 'email', label: 'An email address', note: 'Needs a mail server' },
          { value: 'recovery-code', label: 'Recovery codes', note: 'They come with the first factor' },
        ],
      },
    ],
  },
];

export const mfaPage = settingsPage('/mfa', mfaGroups, {
  check(visit, settings) {
    if (settings.mfa_policy === 'always' && enrollableTypes(visit, settings).length === 0)
      throw new InvalidInput(['mfa_factors'], 'Tick a factor that works here, or nobody without one could sign in.');
  },
});
