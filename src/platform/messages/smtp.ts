import { isLoopbackHost } from '../addresses.ts';
import { errorMessage } from '../errors.ts';
import { isMailable, type Mail, type Sender, Undeliverable } from './message.ts';

const PATIENCE_MS = 10_000;

export function smtpSender(url: string, from: string): Sender<Mail> {
  const { hostname, username } = new URL(url);
  return async ({ to, subject, text }) => {
    if (!isMailable(to)) throw new Undeliverable('the address holds characters that mail treats as syntax');
    const { createTransport } = await import('nodemailer');
    const transport = createTransport({
      url,
      // Otherwise whoever is on the path could strip STARTTLS and read the password.
      requireTLS: Boolean(username) && !isLoopbackHost(hostname),
      connectionTimeout: PATIENCE_MS,
      greetingTimeout: PATIENCE_MS,
      socketTimeout: PATIENCE_MS,
      dnsTimeout: PATIENCE_MS,
    });
    try {
      const headers = { 'Auto-Submitted': 'auto-generated' };
      await transport.sendMail({ from, to: { name: '', address: to }, subject, text, headers });
    } catch (error) {
      // Any other refusal is about the settings, which may be mended in time.
      const { command, responseCode = 0 } = error as { command?: string; responseCode?: number };
      throw command === 'RCPT TO' && responseCode >= 500 ? new Undeliverable(errorMessage(error)) : error;
    } finally {
      transport.close();
    }
  };
}
