import { requestEmailChange } from '../../core/accounts/email-address.ts';
import { changeOwnAccount, requireFresh } from '../../core/accounts/own-account.ts';
import { changePassword } from '../../core/accounts/password-change.ts';
import { hasPassword } from '../../core/directory/user-lookup.ts';
import { loginName } from '../../core/directory/user-schema.ts';
import { updateUser } from '../../core/directory/users.ts';
import { removeOwnFactor, renewRecoveryCodes } from '../../core/factors/enrolment.ts';
import { listFactors } from '../../core/factors/factor-store.ts';
import { Declined } from '../../core/signin/declined.ts';
import { CANCEL, FACTOR_LABELS, showRecoveryCodes } from '../enrolment-screens.ts';
import { textField } from '../input.ts';
import type { Field } from '../pages.ts';
import { posted, type Screen, showForm, showNotice } from '../screens.ts';
import type { AccountVisit } from './visit.ts';

const NAMES = [
  ['name', 'Full name'],
  ['given_name', 'First name'],
  ['family_name', 'Last name'],
  ['nickname', 'Nickname'],
] as const;

const profile: Screen<AccountVisit> = {
  show: (visit) =>
    showForm(visit, {
      title: 'Edit your profile',
      fields: NAMES.map(([name, label]) => ({ name, label, kind: 'text', value: visit.flow.user[name] ?? '' })),
      buttons: [{ label: 'Save' }, CANCEL],
    }),
  async submit(visit) {
    const changes = Object.fromEntries(NAMES.map(([name]) => [name, posted(visit, name).trim() || null]));
    await changeOwnAccount(visit.services, visit.flow, (change, { user_id }) => updateUser(change, user_id, changes));
    return visit.done('profile');
  },
};

const email: Screen<AccountVisit> = {
  async show(visit) {
    requireFresh(visit.flow);
    return showForm(visit, {
      title: 'Change your email address',
      lead: 'It changes once you open the link that we send to the new one.',
      fields: [{ name: 'email', label: 'New email address', kind: 'email' }],
      buttons: [{ label: 'Send the link' }, CANCEL],
    });
  },
  async submit(visit) {
    await requestEmailChange(visit.services, visit.flow, posted(visit, 'email'));
    return visit.done('mailed');
  },
};

const password: Screen<AccountVisit> = {
  async show(visit) {
    const { user } = visit.flow;
    const hasOne = await hasPassword(visit.services.db, user.user_id);
    if (user.hasFactor || !hasOne) requireFresh(visit.flow);
    const current: Field[] = hasOne ? [{ name: 'current', label: 'Current password', kind: 'current-password' }] : [];
    return showForm(visit, {
      title: hasOne ? 'Change your password' : 'Set a password',
      lead: 'This signs you out everywhere.',
      account: loginName(user),
      fields: [...current, { name: 'password', label: 'New password', kind: 'new-password' }],
      buttons: [{ label: 'Save the password' }, CANCEL],
    });
  },
  async submit(visit) {
    await changePassword(visit.services, visit.flow, posted(visit, 'current'), posted(visit, 'password'));
    const again = { label: 'Sign in', href: visit.url('') };
    return showNotice(
      visit,
      'done',
      'Your password has been changed',
      'You’ve been signed out everywhere. Sign in with the new one.',
      [again],
    );
  },
};

const factorId = ({ request }: AccountVisit): string => textField(request.query, 'id') ?? '';

const removeFactor: Screen<AccountVisit> = {
  async show(visit) {
    const { services, flow } = visit;
    const factors = await listFactors(services.db, services.vault, flow.user.user_id);
    const factor = factors.find(({ id }) => id === factorId(visit));
    if (!factor) throw new Declined('invalid', 'That second factor is no longer on your account.');
    requireFresh(flow);
    return showForm(visit, {
      title: 'Remove this second factor?',
      lead: factors.length === 1 ? 'It’s your only one. Your recovery codes will stop working too.' : undefined,
      account: 'address' in factor ? factor.address : FACTOR_LABELS[factor.type].label,
      buttons: [{ label: 'Remove' }, CANCEL],
    });
  },
  async submit(visit) {
    await removeOwnFactor(visit.services, visit.flow, factorId(visit));
    return visit.done('removed');
  },
};

const recovery: Screen<AccountVisit> = {
  async show(visit) {
    requireFresh(visit.flow);
    return showForm(visit, {
      title: 'Make new recovery codes?',
      lead: 'The ones that you have will stop working.',
      buttons: [{ label: 'Make new codes' }, CANCEL],
    });
  },
  submit: async (visit) =>
    showRecoveryCodes(visit, visit.url(''), await renewRecoveryCodes(visit.services, visit.flow)),
};

export const EDITING_SCREENS = { profile, email, password, 'remove-factor': removeFactor, recovery };
