import { ACTIVITY_DAYS, EVENT_KINDS, recentActivity } from '../../../core/audit/activity.ts';
import { SAMPLE_API, SAMPLE_CLIENTS, SAMPLE_ROLE } from '../../../core/transfer/sample.ts';
import type { Block } from '../blocks.ts';
import type { ConsolePage, Visit } from '../page.ts';

/** Gone once every step is done. What the first start made for itself does not count. */
async function nextSteps(visit: Visit): Promise<Block | false> {
  if (!visit.can('create:clients', 'create:resource_servers', 'create:roles', 'create:users')) return false;
  const { db } = visit;
  const [client, api, role, users] = await Promise.all([
    db.client.findFirst({ where: { name: { notIn: Object.values(SAMPLE_CLIENTS) } }, select: { client_id: true } }),
    db.api.findFirst({ where: { is_system: false, identifier: { not: SAMPLE_API } }, select: { id: true } }),
    db.role.findFirst({ where: { is_system: false, name: { not: SAMPLE_ROLE } }, select: { id: true } }),
    db.user.findMany({ take: 2, select: { user_id: true } }),
  ]);
  const step = (
    label: string,
    about: string,
    href: string,
    done: unknown,
  ): Extract<Block, { kind: 'steps' }>['steps'][number] => ({ label, about, href, isDone: Boolean(done) });
  const steps = [
    step(
      'Create an application',
      'Whatever your users sign in to, or a machine that needs tokens.',
      visit.url('/new/application'),
      client,
    ),
    step('Create an API', 'What the tokens are for, with the permissions that it checks.', visit.url('/new/api'), api),
    step('Create a role', 'A set of permissions to give to users.', visit.url('/new/role'), role),
    step('Add a user', 'One by one, or import them with their passwords.', visit.url('/new/user'), users[1]),
    step(
      'Protect your own account',
      'Add a second factor, since this account can change everything.',
      visit.issuer.url('/account?screen=enrol'),
      visit.user.hasFactor,
    ),
  ];
  return steps.some(({ isDone }) => !isDone) && { kind: 'steps', title: 'Next steps', steps };
}

async function activity(visit: Visit): Promise<Block> {
  await visit.events.write();
  return {
    kind: 'chart',
    title: 'Activity',
    about: `The last ${ACTIVITY_DAYS} days, in UTC.`,
    days: await recentActivity(visit.db),
    links: Object.fromEntries(Object.keys(EVENT_KINDS).map((kind) => [kind, visit.url('/logs', { kind })])),
  };
}

async function health({ checkup }: Visit): Promise<Block> {
  const problems = await checkup.problems();
  return {
    kind: 'table',
    title: 'Health',
    about: 'What keystead doctor finds, as seen from this server.',
    columns: ['Status', 'Finding'],
    rows: (problems ?? []).map(({ status, message, mend }) => [
      status === 'fail' ? { text: 'Fault', look: 'bad' } : { text: 'Warning', look: 'warn' },
      { text: message, note: mend },
    ]),
    empty: problems ? 'Every check passes.' : 'The checks are still running. Reload this page in a few seconds.',
  };
}

export const homePage: ConsolePage = {
  path: '',
  scopes: [],
  async view(visit) {
    const { issuer, settings } = visit;
    const parts = await Promise.all([
      nextSteps(visit),
      visit.can('read:logs') && activity(visit),
      visit.can('read:tenant_settings', 'read:clients') && health(visit),
    ]);
    return {
      title: 'Home',
      blocks: [
        Boolean(settings.CONFIG_FILE) && {
          kind: 'notice',
          tone: 'plain',
          text: 'This server applies a tenant file at each start. Whatever that file states will be set back then.',
        },
        ...parts,
        {
          kind: 'facts',
          title: 'This server',
          facts: [
            ['Issuer', { text: issuer.id, look: 'copy' }],
            ['Discovery', { text: issuer.url('/.well-known/openid-configuration'), look: 'copy' }],
          ],
        },
      ],
    };
  },
};
