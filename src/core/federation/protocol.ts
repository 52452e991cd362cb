import type { Issuer } from '../../platform/issuer.ts';
import type { Outbound } from '../../platform/outbound.ts';
import type { Thread } from '../../platform/thread.ts';
import type { Upstream } from '../directory/upstream-schema.ts';
import type { Received } from './profile.ts';
import type { SamlReply, Verdict } from './saml-library.ts';

export const CALLBACK_PATH = '/login/callback';
export const SAML_METADATA_PATH = '/samlp/metadata';

/** What ties a provider's reply to the one request that it answers. */
export interface Checks {
  state: string;
  nonce: string;
  verifier: string;
  /** In milliseconds. A login at the provider from before this does not count. */
  notBefore?: number;
}

export interface Wishes {
  loginHint?: string;
  /** The user must prove themselves again, whatever session they have there. */
  isForced?: boolean;
}

/** A provider that the browser goes to and comes back from. */
export interface Provider {
  requestUrl(checks: Checks, wishes: Wishes): Promise<string>;
  read(reply: Record<string, string>, checks: Checks): Promise<Received>;
}

export interface ProviderContext {
  upstream: Upstream;
  issuer: Issuer;
  outbound: Outbound;
  samlThread: Thread<SamlReply, Verdict>;
}

/** The request passes through the browser, where anybody can take the demand for a new login out of it. */
export function checkFresh({ notBefore }: Checks, authenticatedAt: number): void {
  if (notBefore && authenticatedAt < notBefore - 60_000)
    throw new Error('a new login was asked for, and the provider answered with an earlier one');
}

export function callbackPath({ name, options }: Upstream): string {
  return options.own_callback ? `${CALLBACK_PATH}/${name}` : CALLBACK_PATH;
}

/** What must be registered with the provider. */
export function callbackUrl(issuer: Issuer, upstream: Upstream): string {
  return issuer.url(callbackPath(upstream) + (upstream.strategy === 'samlp' ? `?connection=${upstream.name}` : ''));
}

/** It is also the entity id, in which AD FS would ignore a query. */
export function samlMetadataUrl(issuer: Issuer, { name }: Upstream): string {
  return issuer.url(`${SAML_METADATA_PATH}/${name}`);
}

export function samlEntityId(issuer: Issuer, upstream: Upstream): string {
  return upstream.options.entityId ?? samlMetadataUrl(issuer, upstream);
}
