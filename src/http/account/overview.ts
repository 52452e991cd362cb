import type { FastifyReply } from 'fastify';
import { resendVerification } from '../../core/accounts/email-address.ts';
import { changeOwnAccount } from '../../core/accounts/own-account.ts';
import { selfService } from '../../core/accounts/self-service.ts';
import { hasPassword } from '../../core/directory/user-lookup.ts';
import { loginName } from '../../core/directory/user-schema.ts';
import { offeredTypes, offersRecoveryCodes } from '../../core/factors/enrolment.ts';
import { listFactors } from '../../core/factors/factor-store.ts';
import { countRecoveryCodes } from '../../core/factors/recovery-codes.ts';
import { belongsToCompany } from '../../core/federation/company-users.ts';
import { listAuthorisedApps, revokeApp } from '../../core/sessions/authorised-apps.ts';
import { endOwnSession, recentSessions, revokeAccess } from '../../core/sessions/oversight.ts';
import { FACTOR_LABELS } from '../enrolment-screens.ts';
import { textField } from '../input.ts';
import type { AccountSection } from '../pages.ts';
import { posted, type Screen, showNotice } from '../screens.ts';
import { describeDevice } from './devices.ts';
import { linkedSection } from './linking.ts';
import { type AccountVisit, DONE } from './visit.ts';

const day = (date: Date): string => date.toLocaleDateString('en-GB', { dateStyle: 'medium', timeZone: 'UTC' });

async function profileSection(visit: AccountVisit): Promise<AccountSection> {
  const {
    services,
    flow: { user },
  } = visit;
  const [allowed, hasOne] = await Promise.all([selfService(services), hasPassword(services.db, user.user_id)]);
  const link = (label: string, screen: string, isOffered = true): AccountSection['rows'][number]['link'] =>
    isOffered ? { label, href: visit.url(screen) } : undefined;
  const isOwn = !(await belongsToCompany(services.db, user.user_id));
  const takesPassword = isOwn && (hasOne || !user.upstream_email || Boolean(user.email ?? user.username));
  const isUnconfirmed = Boolean(user.email) && !user.email_verified;
  return {
    title: 'Profile',
    rows: [
      {
        label: 'Name',
        value: user.name || [user.given_name, user.family_name].filter(Boolean).join(' ') || 'Not set',
        link: link('Edit', 'profile'),
      },
      {
        label: 'Email address',
        value: `${user.email ?? user.upstream_email ?? 'Not set'}${isUnconfirmed ? ' (not confirmed)' : ''}`,
        link: link('Change', 'email', services.reach.mail && isOwn),
        button: isUnconfirmed && services.reach.mail ? { label: 'Confirm', action: 'confirm' } : undefined,
      },
      ...(user.username ? [{ label: 'Username', value: user.username }] : []),
      ...(user.phone_number ? [{ label: 'Phone number', value: user.phone_number }] : []),
      {
        label: 'Password',
        value: hasOne ? '••••••••' : 'Not set',
        link: link(hasOne ? 'Change' : 'Set', 'password', allowed.changePassword && takesPassword),
      },
    ],
  };
}

async function factorSection(visit: AccountVisit): Promise<AccountSection> {
  const { services, flow } = visit;
  const { db, vault, issuer } = services;
  const { user_id, hasFactor } = flow.user;
  const rows: AccountSection['rows'] = (await listFactors(db, vault, user_id)).map((factor) => {
    const stranded = factor.type === 'passkey' && factor.domain !== issuer.hostname && `Works only at ${factor.domain}`;
    const suspended =
      factor.suspended && 'Suspended since a link reset your password. If that wasn’t you, reset it again';
    const use = factor.last_used_at ? `Last used ${day(factor.last_used_at)}` : `Added ${day(factor.created_at)}`;
    return {
      label: FACTOR_LABELS[factor.type].label,
      value: ['address' in factor && factor.address, stranded || suspended || use].filter(Boolean).join(' · '),
      link: { label: 'Remove', href: visit.url('remove-factor', factor.id) },
    };
  });
  if (hasFactor && (await offersRecoveryCodes(services)))
    rows.push({
      label: 'Recovery codes',
      value: `${await countRecoveryCodes(db, user_id)} left`,
      link: { label: 'Replace', href: visit.url('recovery') },
    });
  const canAdd = (await offeredTypes(services, flow)).length > 0;
  return {
    title: 'Second factors',
    empty: 'You have none yet.',
    rows,
    links: canAdd ? [{ label: 'Add a second factor', href: visit.url('enrol') }] : [],
  };
}

async function deviceSection({ services, flow }: AccountVisit): Promise<AccountSection> {
  return {
    title: 'Signed-in devices',
    rows: (await recentSessions(services.db, flow.user.user_id)).map(({ id, user_agent, ip, updated_at }) => ({
      label: describeDevice(user_agent),
      value: [id === flow.id ? 'This device' : updated_at && `Last active ${day(updated_at)}`, ip]
        .filter(Boolean)
        .join(' · '),
      button: { label: 'Sign out', action: id === flow.id ? 'sign-out' : `end-session ${id}` },
    })),
    buttons: [{ label: 'Sign out everywhere', action: 'sign-out-everywhere' }],
  };
}

async function appSection({ services, flow }: AccountVisit): Promise<AccountSection> {
  return {
    title: 'Apps with access',
    empty: 'No app has access to your account just now.',
    rows: (await listAuthorisedApps(services.db, flow.user)).map(({ client_id, name, is_first_party }) => ({
      label: name,
      value: is_first_party ? undefined : 'Run by someone else',
      button: { label: 'Revoke', action: `revoke-app ${client_id}` },
    })),
  };
}

function showSignedOut(visit: AccountVisit, message: string): Promise<FastifyReply> {
  return showNotice(visit, 'done', 'You’re signed out', message, [{ label: 'Sign in again', href: visit.url('') }]);
}

export const overview: Screen<AccountVisit> = {
  async show(visit) {
    const { pages, request, reply, form, flow, declined } = visit;
    const sections = await Promise.all(
      [profileSection, linkedSection, factorSection, deviceSection, appSection].map((section) => section(visit)),
    );
    const done = Object.entries(DONE).find(([name]) => name === textField(request.query, 'done'))?.[1];
    return pages.send(reply, 'account', {
      ...form,
      name: loginName(flow.user),
      sections: sections.filter((section) => section !== undefined),
      done,
      error: declined?.message,
    });
  },

  async submit(visit) {
    const { services, flow } = visit;
    const [action, id = ''] = posted(visit, 'action').split(' ');
    switch (action) {
      case 'confirm':
        await resendVerification(services, flow);
        return visit.done('mailed');
      case 'end-session':
        await changeOwnAccount(services, flow, (change, { user_id }) => endOwnSession(change, user_id, id));
        return visit.done('session');
      case 'revoke-app':
        await changeOwnAccount(services, flow, (change, user) => revokeApp(change, user, id));
        return visit.done('app');
      case 'sign-out':
        await services.sessions.end(visit.cookie, flow.origin);
        return showSignedOut(visit, 'You can close this tab.');
      case 'sign-out-everywhere':
        await changeOwnAccount(services, flow, (change, { user_id }) => revokeAccess(change, user_id));
        return showSignedOut(visit, 'So is every other device and app, and no browser is remembered.');
      default:
        return overview.show(visit);
    }
  },
};
