// Every message is plain text, and holds nothing that a stranger wrote.
import type { Mail, Message } from '../../platform/messages/message.ts';
import { DAY, HOUR, MINUTE } from '../../platform/time.ts';
import type { Services } from '../services.ts';

const NOT_YOU = 'If you did not ask for this, you can ignore it.';

function duration(seconds: number): string {
  const [unit, size] = seconds >= 2 * DAY ? ['day', DAY] : seconds >= HOUR ? ['hour', HOUR] : ['minute', MINUTE];
  return new Intl.NumberFormat('en', { style: 'unit', unit, unitDisplay: 'long' }).format(Math.ceil(seconds / size));
}

export interface TimedLink {
  url: string;
  lifetime: number;
}

const withLimit = ({ url, lifetime }: TimedLink): string[] => [
  url,
  `The link works once, within ${duration(lifetime)}. ${NOT_YOU}`,
];

export class Wording {
  /** @param site The name by which users know the tenant. */
  constructor(readonly site: string) {}

  static async of({ catalog, issuer }: Pick<Services, 'catalog' | 'issuer'>): Promise<Wording> {
    const { friendly_name } = await catalog.tenantSettings();
    return new Wording(friendly_name.replace(/\p{C}/gu, ' ').trim() || issuer.hostname);
  }

  code(channel: Message['channel'], to: string, code: string): Message {
    const told = `Your ${this.site} verification code is`;
    if (channel === 'voice') return { channel, to, code, text: `${told} ${[...code].join(', ')}.` };
    if (channel === 'sms') return { channel, to, code, text: `${told} ${code}. Do not share it.` };
    return mail(to, `Your ${this.site} verification code`, [`${told} ${code}.`, `Do not share it. ${NOT_YOU}`]);
  }

  signInLink(to: string, link: TimedLink, code?: string): Mail {
    const lead = code
      ? `Your code is ${code}. Do not share it. You can also sign in with this link:`
      : 'Open this link to sign in:';
    return mail(to, `Sign in to ${this.site}`, [lead, ...withLimit(link)]);
  }

  verification(to: string, link: TimedLink): Mail {
    return mail(to, 'Confirm your email address', [
      `Open this link to confirm your address for ${this.site}:`,
      ...withLimit(link),
    ]);
  }

  reset(to: string, link: TimedLink): Mail {
    return mail(to, 'Reset your password', [
      `Open this link to choose a new password for ${this.site}:`,
      ...withLimit(link),
    ]);
  }

  alreadySignedUp(to: string, reset: TimedLink | undefined): Mail {
    const lead = `Somebody tried to sign up for ${this.site} with this address, which already has an account. Nothing has changed.`;
    const wayOn = reset
      ? ['If you have forgotten your password, choose a new one here:', ...withLimit(reset)]
      : [NOT_YOU];
    return mail(to, 'You already have an account', [lead, ...wayOn]);
  }

  /** @param what A sentence without its full stop, such as "Your password was changed". */
  notice(to: string, what: string): Mail {
    return mail(to, what, [`${what} at ${this.site}.`, 'If this was not you, contact your administrator at once.']);
  }
}

function mail(to: string, subject: string, paragraphs: string[]): Mail {
  return { channel: 'email', to, subject, text: paragraphs.join('\n\n') };
}
