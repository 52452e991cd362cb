import type { FastifyReply } from 'fastify';
import { selfService } from '../../core/accounts/self-service.ts';
import { textField } from '../input.ts';
import { browserSession } from '../oidc/internals.ts';
import { runScreen, type Screen } from '../screens.ts';
import { codeStep, forgotStep, passwordlessStep, signUpStep } from './mail-steps.ts';
import { passkeyStep, passwordStep } from './password-step.ts';
import { restartUrl } from './recovery.ts';
import type { Visit } from './step.ts';

export const FIRST_FACTOR_SCREENS: Record<string, Screen<Visit>> = {
  password: passwordStep,
  passkey: passkeyStep,
  signup: signUpStep,
  forgot: forgotStep,
  email: passwordlessStep('email'),
  sms: passwordlessStep('sms'),
  code: codeStep,
};

export async function askForFirstFactor(visit: Visit, screen: Screen<Visit> | undefined): Promise<FastifyReply> {
  const { provider, request, reply, interaction, services } = visit;
  if (request.method === 'POST') return runScreen(screen ?? passwordStep, visit);
  // The user has logged in from another tab since this one was opened.
  if (!interaction.session && (await browserSession(provider, request.raw, reply.raw)).accountId) {
    return reply.redirect(restartUrl(services.issuer, interaction), 303);
  }
  const hinted = !screen && (await hintedScreen(visit));
  return hinted ? reply.redirect(visit.url(hinted), 303) : (screen ?? passwordStep).show(visit);
}

/** A hint at something that is switched off is ignored. */
async function hintedScreen({ services, interaction: { params } }: Visit): Promise<string | undefined> {
  const [hint, connection] = [textField(params, 'screen_hint'), textField(params, 'connection')];
  if (!hint && !connection) return undefined;
  const { signUp, passwordless } = await selfService(services);
  return passwordless.find((way) => way === connection) ?? (signUp && hint === 'signup' ? hint : undefined);
}
