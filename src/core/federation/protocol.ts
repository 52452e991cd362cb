import type { Issuer } from '../../platform/issuer.ts';
import type { Outbound } from '../../platform/outbound.ts';
import type { Upstream } from '../directory/upstream-schema.ts';
import type { Received } from './profile.ts';

export const CALLBACK_PATH = '/login/callback';
export const SAML_METADATA_PATH = '/samlp/metadata';

/** What ties a provider's reply to the one request that it answers. */
export interface Checks {
  state: string;
  nonce: string;
  verifier: string;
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
}

export function callbackPath({ name, options }: Upstream): string {
  return options.own_callback ? `${CALLBACK_PATH}/${name}` : CALLBACK_PATH;
}

/** What must be registered with the provider. */
export function callbackUrl(issuer: Issuer, upstream: Upstream): string {
  return issuer.url(callbackPath(upstream) + (upstream.strategy === 'samlp' ? `?connection=${upstream.name}` : ''));
}

export function samlMetadataUrl(issuer: Issuer, { name }: Upstream): string {
  return issuer.url(`${SAML_METADATA_PATH}?connection=${name}`);
}

export function samlEntityId(issuer: Issuer, upstream: Upstream): string {
  return upstream.options.entityId ?? samlMetadataUrl(issuer, upstream);
}
