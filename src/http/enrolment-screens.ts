// Adding a second factor, during a login or from /account.
import type { FastifyReply } from 'fastify';
import { loginName } from '../core/directory/user-schema.ts';
import type { CodeAnswer, PasskeyAnswer } from '../core/factors/challenge.ts';
import {
  confirmEnrolment,
  type Enrolled,
  offeredTypes,
  requireMayEnrol,
  startPasskey,
  startSentCode,
  startTotp,
} from '../core/factors/enrolment.ts';
import type { FactorType } from '../core/factors/factor-store.ts';
import { type Flow, findPending, phoneChannels } from '../core/factors/flow.ts';
import type { Services } from '../core/services.ts';
import { Declined } from '../core/signin/declined.ts';
import type { Field, FormPage } from './pages.ts';
import { type PageVisit, posted, type Screen, showForm } from './screens.ts';

export interface EnrolVisit extends PageVisit {
  flow: Flow;
  url(screen: string): string;
  enrolled(result: Enrolled): Promise<FastifyReply>;
}

export const CODE_FIELD: Field = { name: 'code', label: 'Code', kind: 'code' };
/** Each router handles this action itself, before any screen sees it. */
export const CANCEL = { label: 'Cancel', action: 'cancel', quiet: true };

export const FACTOR_LABELS: Record<FactorType, { label: string; note: string }> = {
  passkey: { label: 'Passkey', note: 'Your fingerprint, face, screen lock or security key' },
  otp: { label: 'Authenticator app', note: 'A code from an app on your phone' },
  phone: { label: 'Phone', note: 'A code sent to your number' },
  email: { label: 'Email', note: 'A code sent to your inbox' },
};

export async function phoneButtons(services: Services): Promise<FormPage['buttons']> {
  return (await phoneChannels(services)).map((action) => ({
    label: action === 'sms' ? 'Text me a code' : 'Call me with a code',
    action,
  }));
}

export function showRecoveryCodes(visit: PageVisit, action: string, codes: string[]): Promise<FastifyReply> {
  return showForm(
    { ...visit, form: { ...visit.form, action } },
    {
      title: 'Save your recovery codes',
      lead: 'Each one signs you in once if you lose your second factor. They won’t be shown again.',
      codes: codes.map((code) => code.replace(/.{4}(?!$)/g, '$&-')),
      buttons: [{ label: 'I’ve saved them' }],
    },
  );
}

function showStep(visit: EnrolVisit, page: FormPage): Promise<FastifyReply> {
  return showForm(visit, {
    ...page,
    buttons: [...page.buttons, CANCEL],
    links: [...(page.links ?? []), { label: 'Choose another way', href: visit.url('enrol') }],
  });
}

async function confirm(visit: EnrolVisit, answer: CodeAnswer | PasskeyAnswer): Promise<FastifyReply> {
  return visit.enrolled(await confirmEnrolment(visit.services, visit.flow, answer));
}

export const chooseFactor: Screen<EnrolVisit> = {
  async show(visit) {
    const { services, flow } = visit;
    requireMayEnrol(flow);
    const types = await offeredTypes(services, flow);
    if (types.length === 0)
      throw new Declined('forbidden', 'No second factor can be set up here. Contact your administrator.');
    return showForm(visit, {
      title: 'Set up a second factor',
      lead: 'It keeps your account safe even if somebody learns your password.',
      account: loginName(flow.user),
      menu: types.map((type) => ({ ...FACTOR_LABELS[type], href: visit.url(`enrol-${type}`) })),
      buttons: [CANCEL],
    });
  },
};

const enrolTotp: Screen<EnrolVisit> = {
  async show(visit) {
    const { secret, uri } = await startTotp(visit.services, visit.flow);
    const svg = await (await import('qrcode')).toString(uri, { type: 'svg', margin: 3 });
    return showStep(visit, {
      title: 'Set up an authenticator app',
      lead: 'Scan this with the app, then enter the code that it shows.',
      qr: { svg, uri, secret: secret.replace(/.{4}(?!$)/g, '$& ') },
      fields: [CODE_FIELD],
      buttons: [{ label: 'Verify' }],
    });
  },
  submit: (visit) => confirm(visit, { type: 'otp', code: posted(visit, 'code') }),
};

const enrolPasskey: Screen<EnrolVisit> = {
  show: async (visit) =>
    showStep(visit, {
      title: 'Create a passkey',
      lead: 'Your device will ask for your fingerprint, face, screen lock or security key.',
      passkey: { ceremony: 'create', options: await startPasskey(visit.services, visit.flow) },
      buttons: [{ label: 'Create a passkey' }],
    }),
  submit: (visit) => confirm(visit, { type: 'passkey', credential: posted(visit, 'credential') }),
};

const enrolPhone: Screen<EnrolVisit> = {
  show: async (visit) =>
    showStep(visit, {
      title: 'Add your phone',
      lead: 'We’ll send a code to check that it’s yours.',
      fields: [{ name: 'phone', label: 'Phone number', kind: 'tel' }],
      buttons: await phoneButtons(visit.services),
    }),
  async submit(visit) {
    await startSentCode(
      visit.services,
      visit.flow,
      posted(visit, 'action') === 'voice' ? 'voice' : 'sms',
      posted(visit, 'phone'),
    );
    return visit.reply.redirect(visit.url('enrol-code'), 303);
  },
};

const enrolEmail: Screen<EnrolVisit> = {
  show: (visit) =>
    showStep(visit, {
      title: 'Get codes by email',
      lead: 'Choose another address than your account’s if you can. After a password reset, that one is not accepted.',
      fields: [{ name: 'email', label: 'Email address', kind: 'email' }],
      buttons: [{ label: 'Email me a code' }],
    }),
  async submit(visit) {
    await startSentCode(visit.services, visit.flow, 'email', posted(visit, 'email'));
    return visit.reply.redirect(visit.url('enrol-code'), 303);
  },
};

const enrolCode: Screen<EnrolVisit> = {
  async show(visit) {
    const pending = await findPending(visit.services, visit.flow);
    if (pending?.kind !== 'sent') return chooseFactor.show(visit);
    return showStep(visit, {
      title: 'Enter your code',
      lead: `We’ve sent it to ${pending.address}.`,
      fields: [CODE_FIELD],
      buttons: [{ label: 'Verify' }],
      links: [
        { label: 'Send a new code', href: visit.url(pending.channel === 'email' ? 'enrol-email' : 'enrol-phone') },
      ],
    });
  },
  submit: (visit) => confirm(visit, { type: 'sent', code: posted(visit, 'code') }),
};

export const ENROLMENT_SCREENS: Record<string, Screen<EnrolVisit>> = {
  enrol: chooseFactor,
  'enrol-otp': enrolTotp,
  'enrol-passkey': enrolPasskey,
  'enrol-phone': enrolPhone,
  'enrol-email': enrolEmail,
  'enrol-code': enrolCode,
};
