import { createHmac } from 'node:crypto';
import { epochSeconds } from './time.ts';

/** As the Standard Webhooks specification has them, so that its libraries verify the request. */
export function signatureHeaders(secret: string, messageId: string, body: string): Record<string, string> {
  const timestamp = String(epochSeconds());
  const key = Buffer.from(secret.slice('whsec_'.length), 'base64');
  return {
    'webhook-id': messageId,
    'webhook-timestamp': timestamp,
    'webhook-signature': `v1,${createHmac('sha256', key).update(`${messageId}.${timestamp}.${body}`).digest('base64')}`,
  };
}
