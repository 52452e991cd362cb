import { InvalidInput } from '../../../../core/directory/faults.ts';
import { readEmail, readPhoneNumber } from '../../../../core/messages/addresses.ts';
import { allowSending } from '../../../../core/messages/limits.ts';
import { Wording } from '../../../../core/messages/wording.ts';
import { Declined } from '../../../../core/signin/declined.ts';
import { errorMessage } from '../../../../platform/errors.ts';
import { randomCode, randomId } from '../../../../platform/random.ts';
import { type Block, type Cell, optionsOf } from '../../blocks.ts';
import type { Action, Visit } from '../../page.ts';
import { settingsPage } from './frame.ts';

function describeSender({ issuer }: Visit, sender: string | undefined, mend: string): Cell {
  if (sender) return { text: sender };
  return {
    text: issuer.isLoopback ? 'Printed in the server’s terminal' : 'None',
    note: `To send them, set ${mend} and restart.`,
  };
}

async function senders(visit: Visit): Promise<Block[]> {
  const { settings, reach, user } = visit;
  const { SMTP_URL, SMS_WEBHOOK_URL, TWILIO_FROM, MAIL_FROM } = settings;
  // Hosts alone: the rest of these URLs may hold secrets.
  const mail = SMTP_URL && `Through ${new URL(SMTP_URL).host}${MAIL_FROM ? `, from ${MAIL_FROM}` : ''}`;
  const phone = SMS_WEBHOOK_URL
    ? `Through the webhook at ${new URL(SMS_WEBHOOK_URL).host}`
    : TWILIO_FROM && `Through Twilio, from ${TWILIO_FROM}`;
  const test = (action: string, label: string, submit: string, value?: string | null): Block => ({
    kind: 'form',
    inline: true,
    hiddenIfLocked: true,
    action,
    submit,
    groups: [{ inputs: [{ kind: 'text', name: 'to', label, value, required: true }] }],
  });
  return [
    {
      kind: 'facts',
      title: 'Senders',
      facts: [
        ['Mail', describeSender(visit, mail, 'SMTP_URL')],
        ['Texts and calls', describeSender(visit, phone, 'SMS_WEBHOOK_URL or the TWILIO_ settings')],
      ],
    },
    ...(reach.mail ? [test('mail', 'Email address', 'Send a test mail', user.email)] : []),
    ...(reach.phone ? [test('text', 'Phone number', 'Send a test text')] : []),
  ];
}

/** Past the queue, so that a fault is shown here and now. */
function sendTest(channel: 'email' | 'sms'): Action {
  return {
    scopes: ['update:tenant_settings'],
    async run(visit) {
      let to: string;
      try {
        to = channel === 'email' ? readEmail(visit.posted('to')) : (await readPhoneNumber(visit.posted('to'))).number;
        await allowSending(visit, { channel, to, userId: `${visit.user.user_id} testing` });
      } catch (error) {
        throw error instanceof Declined ? new InvalidInput(['to'], error.message) : error;
      }
      await visit.change(async (change) => change.recordAction(`Sent a test message to ${to}`));
      await visit
        .sender((await Wording.of(visit)).test(channel, to, randomCode()), randomId())
        .catch((error: unknown) => {
          throw new InvalidInput([], `It was not sent: ${errorMessage(error)}`);
        });
      return { message: `A test message has been sent to ${to}.` };
    },
  };
}

export const messagesPage = settingsPage(
  '/messages',
  (settings) => [
    {
      title: 'Limits for phones',
      about: 'They cap what bots can cost you.',
      inputs: [
        {
          kind: 'checks',
          name: 'phone_message_types',
          label: 'Send codes by',
          value: settings.phone_message_types,
          options: optionsOf({ sms: 'Text', voice: 'Call' }),
        },
        {
          kind: 'lines',
          name: 'phone_allowed_countries',
          label: 'Countries',
          value: settings.phone_allowed_countries,
          hint: 'Codes such as US, one to a line. With none, any country.',
        },
        { kind: 'number', name: 'phone_daily_limit', label: 'Most in a day', value: settings.phone_daily_limit },
      ],
    },
  ],
  { before: senders, actions: { mail: sendTest('email'), text: sendTest('sms') } },
);
