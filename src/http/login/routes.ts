import type { FastifyInstance, FastifyReply } from 'fastify';
import { errors, type Interaction } from 'oidc-provider';
import type { Services } from '../../core/services.ts';
import { textField } from '../input.ts';
import type { Providers } from '../oidc/provider.ts';
import type { Pages } from '../pages.ts';
import { badRequest } from '../refusal.ts';
import { consentStep } from './consent-step.ts';
import { passwordStep } from './password-step.ts';
import { forgetRestart, rememberRestart, showWayOn } from './recovery.ts';
import type { LoginContext, LoginRequest, Step, Visit } from './step.ts';
import { loginUrl } from './urls.ts';

const STEPS: Record<string, Step> = { login: passwordStep, consent: consentStep };
const CSRF_PURPOSE = 'csrf';

export function addLoginRoutes(server: FastifyInstance, services: Services, providers: Providers, pages: Pages): void {
  const { issuer, vault } = services;

  server.route<{ Params: { uid: string } }>({
    method: ['GET', 'POST'],
    url: '/login/:uid',
    config: { answers: 'page' },
    async handler(request, reply) {
      const context = { services, pages, provider: (await providers.current()).provider };
      const visit = await startVisit(context, request, reply);
      const step = visit && STEPS[visit.interaction.prompt.name];
      if (!visit || !step) return showWayOn(context, request, reply);

      if (request.method !== 'POST') {
        rememberRestart(reply, issuer, visit.interaction);
        return step.show(visit);
      }
      if (!vault.matches(CSRF_PURPOSE, visit.interaction.uid, textField(request.body, 'csrf') ?? '')) {
        throw badRequest('The form did not come from this sign-in page.', 403);
      }
      return step.submit(visit);
    },
  });
}

/** Undefined unless this browser holds the cookie of a live login, and that login is the one in the path. */
async function startVisit(
  context: LoginContext,
  request: LoginRequest,
  reply: FastifyReply,
): Promise<Visit | undefined> {
  const { provider, services } = context;
  const { issuer, vault, catalog } = services;
  const interaction: Interaction | undefined = await provider
    .interactionDetails(request.raw, reply.raw)
    .catch((error: unknown) => {
      if (error instanceof errors.SessionNotFound) return undefined;
      throw error;
    });
  if (interaction?.uid !== request.params.uid) return undefined;
  const client = await catalog.client(String(interaction.params.client_id));
  if (!client) return undefined;

  return {
    ...context,
    request,
    reply,
    interaction,
    client,
    form: {
      action: loginUrl(issuer, interaction.uid, interaction.params),
      csrf: vault.hash(CSRF_PURPOSE, interaction.uid),
    },
    async finish(result) {
      interaction.result = result;
      await interaction.persist();
      forgetRestart(reply, issuer, interaction);
      return reply.redirect(interaction.returnTo, 303);
    },
  };
}
