import type { FastifyReply } from 'fastify';
import { anyUserHasUsername } from '../../core/directory/user-lookup.ts';
import type { Refusal } from '../../core/signin/pipeline.ts';
import { epochSeconds, MINUTE } from '../../platform/time.ts';
import { textField } from '../input.ts';
import { browserSession } from '../oidc/internals.ts';
import { restartUrl } from './recovery.ts';
import type { Step, Visit } from './step.ts';

export const passwordStep: Step = {
  async show(visit) {
    const { provider, request, reply, interaction, services } = visit;
    // The user has logged in from another tab since this one was opened.
    if (!interaction.session && (await browserSession(provider, request.raw, reply.raw)).accountId) {
      return reply.redirect(restartUrl(services.issuer, interaction), 303);
    }
    return showForm(visit, textField(interaction.params, 'login_hint') ?? '');
  },

  async submit(visit) {
    const { request, reply, client, services } = visit;
    const email = textField(request.body, 'username') ?? '';
    const password = textField(request.body, 'password');
    if (!email || !password)
      return showForm(visit, email, { status: 400, message: 'Enter your email address and password.' });

    const outcome = await services.signIn.withPassword(client, {
      email,
      password,
      ip: request.ip,
      user_agent: request.headers['user-agent'],
    });
    if ('user' in outcome)
      return visit.finish({
        login: {
          accountId: outcome.user.user_id,
          amr: outcome.methods,
          ts: epochSeconds(),
          signOuts: outcome.user.sign_outs,
        },
      });
    if (outcome.refused === 'throttled') reply.header('retry-after', outcome.retryAfter);
    return showForm(visit, email, explain(outcome));
  },
};

interface Complaint {
  status: number;
  message: string;
}

function explain(refusal: Refusal): Complaint {
  if (refusal.refused === 'throttled') {
    const wait = new Intl.RelativeTimeFormat('en').format(Math.ceil(refusal.retryAfter / MINUTE), 'minute');
    return { status: 429, message: `Too many failed attempts. Try again ${wait}.` };
  }
  if (refusal.refused === 'blocked')
    return { status: 403, message: 'This account is blocked. Contact your administrator.' };
  return { status: 400, message: 'Wrong email or password.' };
}

async function showForm(
  { pages, reply, form, client, services }: Visit,
  email: string,
  complaint?: Complaint,
): Promise<FastifyReply> {
  const takesUsername = await anyUserHasUsername(services.db);
  return pages.send(reply.code(complaint?.status ?? 200), 'login', {
    ...form,
    app: client.name,
    email,
    takesUsername,
    error: complaint?.message,
  });
}
