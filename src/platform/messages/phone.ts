import { Outbound } from '../outbound.ts';
import type { Settings } from '../settings.ts';
import type { Vault } from '../vault.ts';
import { signatureHeaders } from '../webhook-signature.ts';
import { type PhoneMessage, type Sender, Undeliverable } from './message.ts';

const PATIENCE_MS = 10_000;

/** The operator named this host in the settings, so it needs no entry in OUTBOUND_ALLOW. */
async function post(url: string, headers: Record<string, string>, body: string): Promise<void> {
  const status = await new Outbound([new URL(url).hostname]).post(url, headers, body, PATIENCE_MS);
  if (status === 400) throw new Undeliverable('the carrier answered 400');
  if (status < 200 || status > 299) throw new Error(`the carrier answered ${status}`);
}

export function smsWebhookSecret({ SMS_WEBHOOK_SECRET }: Settings, vault: Vault): string {
  return SMS_WEBHOOK_SECRET ?? `whsec_${Buffer.from(vault.hash('SMS webhook', ''), 'base64url').toString('base64')}`;
}

export function webhookSender(url: string, secret: string): Sender<PhoneMessage> {
  return ({ to, channel, code, text }, id) => {
    const body = JSON.stringify({ to, channel, code, text });
    return post(url, { 'content-type': 'application/json', ...signatureHeaders(secret, `msg_${id}`, body) }, body);
  };
}

export function twilioSender(settings: Settings): Sender<PhoneMessage> {
  const { TWILIO_API_URL, TWILIO_ACCOUNT_SID: account, TWILIO_AUTH_TOKEN: token, TWILIO_FROM: From = '' } = settings;
  const base = `${TWILIO_API_URL.replace(/\/$/, '')}/2010-04-01/Accounts/${account}`;
  const headers = {
    authorization: `Basic ${Buffer.from(`${account}:${token}`).toString('base64')}`,
    'content-type': 'application/x-www-form-urlencoded',
  };
  return ({ to: To, channel, text }) => {
    if (channel === 'sms')
      return post(`${base}/Messages.json`, headers, `${new URLSearchParams({ To, From, Body: text })}`);
    const spoken = text.replace(/[<>&]/g, (character) => `&#${character.charCodeAt(0)};`);
    const Twiml = `<Response><Pause length="1"/><Say loop="3">${spoken}</Say></Response>`;
    return post(`${base}/Calls.json`, headers, `${new URLSearchParams({ To, From, Twiml })}`);
  };
}
