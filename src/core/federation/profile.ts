// From what a provider says of a user to what Keystead keeps.
import type { z } from 'zod';
import * as field from '../directory/fields.ts';
import { storedSubject } from '../directory/strategies.ts';
import type { UpstreamOptions } from '../directory/upstream-options.ts';
import type { Upstream } from '../directory/upstream-schema.ts';
import { UpstreamFailure } from './failure.ts';

export type Claims = Record<string, unknown>;
export type ClaimMap = NonNullable<UpstreamOptions['fieldsMap']>;

export interface UpstreamProfile {
  /** As it is stored. */
  subject: string;
  email?: string;
  email_verified: boolean;
  names: Partial<Record<(typeof NAMES)[number] | 'picture', string>>;
  groups: string[];
}

export interface Received {
  profile: UpstreamProfile;
  claims: Claims;
}

const NAMES = ['name', 'given_name', 'family_name', 'nickname'] as const;

export const STANDARD_CLAIMS: ClaimMap = {
  user_id: 'sub',
  email: 'email',
  email_verified: 'email_verified',
  name: 'name',
  given_name: 'given_name',
  family_name: 'family_name',
  nickname: ['nickname', 'preferred_username'],
  picture: 'picture',
  groups: 'groups',
};

/** A name is taken whole if a claim has it, as URIs have dots, and otherwise as a path. */
function claimAt(claims: Claims, name: string): unknown {
  if (Object.hasOwn(claims, name)) return claims[name];
  return name
    .split('.')
    .reduce<unknown>(
      (value, key) => (value && typeof value === 'object' && Object.hasOwn(value, key) ? (value as Claims)[key] : null),
      claims,
    );
}

/** A larger number has been rounded by now, and could stand for somebody else. */
const asText = (value: unknown): unknown => (Number.isSafeInteger(value) ? String(value) : value);

export function mergeMaps(usual: ClaimMap, { fieldsMap = {} }: UpstreamOptions): ClaimMap {
  return { ...usual, ...Object.fromEntries(Object.entries(fieldsMap).filter(([, names]) => names?.length)) };
}

/** A field that is not fit to keep is left out, but for the subject. */
export function readProfile(upstream: Upstream, claims: Claims, map: ClaimMap): Received {
  const values = (name: keyof ClaimMap): unknown[] =>
    [map[name] ?? []]
      .flat()
      .map((claim) => [claimAt(claims, claim) ?? []].flat().filter((value) => value !== ''))
      .find((found) => found.length > 0) ?? [];
  const first = (name: keyof ClaimMap, schema: z.ZodString): string | undefined =>
    schema.safeParse(values(name)[0]).data;

  const [subject, second] = values('user_id').map(asText);
  if (typeof subject !== 'string' || !field.isStorable(subject) || second !== undefined)
    throw new UpstreamFailure('refused', `the profile has no single usable id in ${[map.user_id].flat().join(' or ')}`);
  const email = first('email', field.email);
  const names = [
    ...NAMES.map((name) => [name, first(name, field.text(300))]),
    ['picture', first('picture', field.webUrl)],
  ];
  const profile = {
    subject: storedSubject(upstream, subject),
    email,
    email_verified: email !== undefined && isVerified(upstream.options, email, values('email_verified')[0]),
    names: Object.fromEntries(names.filter(([, value]) => value)),
    groups: values('groups')
      .map(asText)
      .filter((group) => typeof group === 'string'),
  };
  return { profile, claims };
}

/** A connection with domains vouches for their addresses and for no others. Anybody can run a tenant of Microsoft's. */
function isVerified({ domain_aliases, useCommonEndpoint }: UpstreamOptions, email: string, claimed: unknown): boolean {
  // Apple, Cognito, Entra and every SAML provider send a text.
  const isClaimed = [true, 'true', 'TRUE', '1'].includes(claimed as string);
  if (!domain_aliases) return isClaimed;
  return domain_aliases.includes(domainOf(email)) && (isClaimed || (claimed === undefined && !useCommonEndpoint));
}

export const domainOf = (email: string): string => email.slice(email.lastIndexOf('@') + 1);
