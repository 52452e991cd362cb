import { selfService } from '../../core/accounts/self-service.ts';
import { anyUserHasUsername } from '../../core/directory/user-lookup.ts';
import { assertionOptions } from '../../core/factors/passkeys.ts';
import { Declined } from '../../core/signin/declined.ts';
import { signInWithPasskey } from '../../core/signin/passkey-login.ts';
import { originOf, textField } from '../input.ts';
import { posted, type Screen } from '../screens.ts';
import { admitted, afterFirstFactor } from './progress.ts';
import type { Visit } from './step.ts';

const OTHER_WAYS = { email: 'Email me a code', sms: 'Text me a code' };

export const passwordStep: Screen<Visit> = {
  async show(visit) {
    const { services, pages, reply, form, client, interaction, declined } = visit;
    const [takesUsername, allowed] = await Promise.all([anyUserHasUsername(services.db), selfService(services)]);
    const ways = allowed.passwordless.toSorted();
    return pages.send(reply, 'login', {
      ...form,
      action: visit.url('password'),
      app: client.name,
      email: declined ? posted(visit, 'username') : (textField(interaction.params, 'login_hint') ?? ''),
      takesUsername,
      error: declined?.message,
      forgotUrl: allowed.resetPassword ? visit.url('forgot') : undefined,
      signUpUrl: allowed.signUp ? visit.url('signup') : undefined,
      otherWays: ways.flatMap((way) => (way === 'passkey' ? [] : [{ label: OTHER_WAYS[way], href: visit.url(way) }])),
      passkey: ways.includes('passkey')
        ? { action: visit.url('passkey'), options: assertionOptions(services, interaction.uid) }
        : undefined,
    });
  },

  async submit(visit) {
    const { request, client, services } = visit;
    const [email, password] = [posted(visit, 'username'), posted(visit, 'password')];
    if (!email || !password) throw new Declined('invalid', 'Enter your email address and password.');
    const outcome = await services.signIn.withPassword(client, { email, password, ...originOf(request) });
    return afterFirstFactor(visit, admitted(outcome, 'Wrong email or password.'));
  },
};

export const passkeyStep: Screen<Visit> = {
  show: passwordStep.show,
  async submit(visit) {
    const { request, client, services, interaction } = visit;
    const attempt = { flowId: interaction.uid, credential: posted(visit, 'credential'), origin: originOf(request) };
    const outcome = await signInWithPasskey(services, client, attempt);
    return afterFirstFactor(visit, admitted(outcome, 'That passkey was not accepted. Sign in another way.'));
  },
};
