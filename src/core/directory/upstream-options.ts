import { X509Certificate } from 'node:crypto';
import { z } from 'zod';
import { isLoopbackHost } from '../../platform/addresses.ts';
import * as field from './fields.ts';

const MAX_METADATA_LENGTH = 1024 * 1024;

export function isSecureUrl(address: string): boolean {
  const url = URL.parse(address);
  return url?.protocol === 'https:' || (url?.protocol === 'http:' && isLoopbackHost(url.hostname));
}

/** Reads PEM, PEM in base64 as Auth0's API takes it, or the bare base64 that SAML metadata has. Empty if it cannot. */
export function readCertificates(text: string): string[] {
  const decoded = Buffer.from(text, 'base64');
  const pem = [text, decoded.toString()].find((form) => form.includes('-----BEGIN CERTIFICATE'));
  const blocks = pem?.split(/(?=-----BEGIN CERTIFICATE)/).filter((block) => block.startsWith('-----')) ?? [decoded];
  try {
    return blocks.map((block) => new X509Certificate(block).toString());
  } catch {
    return [];
  }
}

/** The empty string unsets an option. */
const text = (maxLength: number, isValid = (_value: string): boolean => true, message = ''): z.ZodString =>
  field
    .text(maxLength)
    .trim()
    .refine((value) => value === '' || isValid(value), message);

const endpoint = text(2000, isSecureUrl, 'must be an https URL');
const certificates = text(100_000, (pem) => readCertificates(pem).length > 0, 'must be a certificate in PEM form');
const claimNames = z.union([field.text(300), z.array(field.text(300)).max(20)], 'must be a name or a list of names');
const domain = field
  .text(253)
  .overwrite((typed) => field.normaliseEmail(`@${typed.trim()}`).slice(1))
  .regex(/^[\w-]+(\.[\w-]+)*$/, 'must be a domain, such as example.com');

/** Those of every strategy. `STRATEGIES` says which each takes. */
export const upstreamOptions = z
  .object({
    client_id: text(1000),
    client_secret: text(4000),
    scope: z.union([text(2000), z.array(field.scopeName).max(100)], 'must be text or a list of scopes'),
    discovery_url: endpoint,
    issuer: text(2000),
    authorizationURL: endpoint,
    tokenURL: endpoint,
    userinfo_endpoint: endpoint,
    token_endpoint_auth_method: z.enum(['', 'client_secret_post', 'client_secret_basic']),
    pkce_enabled: z.boolean(),
    own_callback: z.boolean(),
    team_id: text(100),
    kid: text(100),
    app_secret: text(4000),
    tenant_domain: text(
      253,
      (name) => /^[\w.-]+$/.test(name) && /[.-]/.test(name),
      "must be the tenant's id or its domain",
    ),
    useCommonEndpoint: z.boolean(),
    userid_attribute: z.enum(['', 'oid', 'sub']),
    metadataUrl: endpoint,
    metadataXml: text(MAX_METADATA_LENGTH),
    signInEndpoint: endpoint,
    signingCert: certificates,
    entityId: text(1000),
    user_id_attribute: text(300),
    url: text(
      300,
      (url) => /^ldaps?:\/\/[^/@\s]+\/?$/.test(url) && URL.canParse(url),
      'must be ldaps://HOST or ldap://HOST',
    ),
    base_dn: text(1000),
    bind_dn: text(1000),
    bind_password: field.text(1000),
    ca_certificate: certificates,
    user_filter: text(2000, (filter) => filter.includes('{username}'), 'must hold {username}'),
    group_filter: text(2000, (filter) => filter.includes('{dn}'), 'must hold {dn}'),
    fieldsMap: z
      .object({
        user_id: claimNames,
        email: claimNames,
        email_verified: claimNames,
        name: claimNames,
        given_name: claimNames,
        family_name: claimNames,
        nickname: claimNames,
        picture: claimNames,
        groups: claimNames,
      })
      .partial(),
    domain_aliases: z.array(domain).max(1000),
    disable_signup: z.boolean(),
    set_user_root_attributes: z.enum(['', 'on_each_login', 'on_first_login', 'never_on_login']),
  })
  .partial();

export type UpstreamOptions = z.output<typeof upstreamOptions>;

export const SECRET_OPTIONS = ['client_secret', 'app_secret', 'bind_password'] as const;
