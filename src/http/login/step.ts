import type { FastifyReply, FastifyRequest } from 'fastify';
import type Provider from 'oidc-provider';
import type { Interaction, InteractionResults } from 'oidc-provider';
import type { Client } from '../../core/directory/client-schema.ts';
import type { Services } from '../../core/services.ts';
import type { Pages } from '../pages.ts';

export interface LoginContext {
  services: Services;
  provider: Provider;
  pages: Pages;
}

export type LoginRequest = FastifyRequest<{ Params: { uid: string } }>;

/** One request to a login that is in progress in this browser. */
export interface Visit extends LoginContext {
  request: LoginRequest;
  reply: FastifyReply;
  interaction: Interaction;
  client: Client;
  form: { action: string; csrf: string };
  /** Records the outcome and sends the browser back to the provider. */
  finish(result: InteractionResults): Promise<FastifyReply>;
}

/** A page that the provider may ask for, by the name of its prompt. */
export interface Step {
  show(visit: Visit): Promise<FastifyReply>;
  submit(visit: Visit): Promise<FastifyReply>;
}
