import type { Settings } from '../settings.ts';
import type { Vault } from '../vault.ts';
import type { Message, Sender } from './message.ts';
import { smsWebhookSecret, twilioSender, webhookSender } from './phone.ts';
import { smtpSender } from './smtp.ts';

/** What this install can send. On loopback, the terminal stands in for a sender that is not set. */
export interface Reach {
  mail: boolean;
  phone: boolean;
}

export function reachOf({ issuer, SMTP_URL, SMS_WEBHOOK_URL, TWILIO_FROM }: Settings): Reach {
  return {
    mail: issuer.isLoopback || Boolean(SMTP_URL),
    phone: issuer.isLoopback || Boolean(SMS_WEBHOOK_URL || TWILIO_FROM),
  };
}

export function createSender(settings: Settings, vault: Vault, print: (text: string) => void): Sender {
  const { issuer, SMTP_URL, MAIL_FROM = `no-reply@${issuer.hostname}`, SMS_WEBHOOK_URL, TWILIO_FROM } = settings;
  const terminal: Sender = async (message) => {
    if (!issuer.isLoopback) throw new Error('no sender is set');
    print(forTerminal(message));
  };
  const mail = SMTP_URL ? smtpSender(SMTP_URL, MAIL_FROM) : terminal;
  const webhook = SMS_WEBHOOK_URL && webhookSender(SMS_WEBHOOK_URL, smsWebhookSecret(settings, vault));
  const phone = webhook || (TWILIO_FROM ? twilioSender(settings) : terminal);
  return (message, id) => (message.channel === 'email' ? mail(message, id) : phone(message, id));
}

function forTerminal(message: Message): string {
  const heading =
    message.channel === 'email'
      ? [`Mail to ${message.to}, shown here because SMTP_URL is not set`, `Subject: ${message.subject}`]
      : [`${message.channel === 'sms' ? 'Text' : 'Call'} to ${message.to}, shown here because no SMS sender is set`];
  const lines = [...heading, '', ...message.text.split('\n')].map((line) => line.replace(/\p{C}/gu, '?'));
  return `\n${lines.map((line) => `| ${line}`).join('\n')}\n\n`;
}
