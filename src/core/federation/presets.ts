// What sets each OAuth provider apart.
import { createHmac, createPrivateKey } from 'node:crypto';
import { SignJWT } from 'jose';
import type { ServerMetadata } from 'openid-client';
import type { Strategy } from '../directory/strategies.ts';
import type { UpstreamOptions } from '../directory/upstream-options.ts';
import { type ClaimMap, type Claims, STANDARD_CLAIMS } from './profile.ts';

export interface Answer {
  /** Of the ID token. */
  claims: Claims;
  accessToken: string;
  reply: Record<string, string>;
  /** Reads JSON with the access token. */
  get(url: string): Promise<unknown>;
  userinfo(): Promise<Claims>;
}

export interface Preset {
  /** A URL is for discovery. */
  server: string | ServerMetadata;
  scope: string;
  isOpenId: boolean;
  usesPkce: boolean;
  map: ClaimMap;
  parameters?: Record<string, string>;
  /** The nearest thing that the provider has to `prompt=login`. */
  ifForced?: Record<string, string>;
  secret?(): Promise<string>;
  claims(answer: Answer): Promise<Claims>;
}

const APPLE = 'https://appleid.apple.com';

const OPEN_ID = {
  scope: 'openid profile email',
  isOpenId: true,
  usesPkce: true,
  map: STANDARD_CLAIMS,
  ifForced: { prompt: 'login' },
  claims: async ({ claims }: Answer): Promise<Claims> => claims,
};

/** Whether an address is verified is read from wherever the address was. */
async function withUserinfo({ claims, userinfo }: Answer): Promise<Claims> {
  const more = await userinfo();
  const differs = more.email && more.email !== claims.email;
  return { ...claims, ...(differs ? { email_verified: undefined } : {}), ...more };
}

/** Apple tells the name once, at the first consent, and outside the ID token. Nothing else is taken from there. */
function appleNames(user = '{}'): Claims {
  try {
    const { firstName, lastName } = JSON.parse(user).name;
    const name = [firstName, lastName].filter((part) => typeof part === 'string').join(' ');
    return { given_name: firstName, family_name: lastName, name: name.trim() };
  } catch {
    return {};
  }
}

export const PRESETS: Record<Exclude<Strategy, 'samlp' | 'ad'>, (options: UpstreamOptions) => Preset> = {
  oidc: ({ discovery_url, issuer = '' }) => ({
    ...OPEN_ID,
    server: discovery_url ?? issuer,
    ifForced: { prompt: 'login', max_age: '0' },
    claims: withUserinfo,
  }),

  oauth2: ({ authorizationURL = '', tokenURL, userinfo_endpoint = '', issuer, pkce_enabled = true }) => ({
    server: {
      issuer: issuer ?? new URL(authorizationURL).origin,
      authorization_endpoint: authorizationURL,
      token_endpoint: tokenURL,
    },
    scope: '',
    isOpenId: false,
    usesPkce: pkce_enabled,
    map: { ...STANDARD_CLAIMS, user_id: ['sub', 'id', 'user_id'] },
    claims: async ({ get }) => ({ ...((await get(userinfo_endpoint)) as Claims) }),
  }),

  'google-oauth2': () => ({
    ...OPEN_ID,
    server: 'https://accounts.google.com',
    ifForced: { prompt: 'select_account' },
  }),

  // Only userinfo has the groups that are inherited.
  gitlab: () => ({ ...OPEN_ID, server: 'https://gitlab.com', claims: withUserinfo }),

  // The shared endpoint's issuer is a template, which openid-client fills with each token's `tid`.
  waad: ({ tenant_domain, useCommonEndpoint, userid_attribute }) => ({
    ...OPEN_ID,
    server: `https://login.microsoftonline.com/${useCommonEndpoint ? 'organizations' : tenant_domain}/v2.0`,
    map: {
      ...STANDARD_CLAIMS,
      user_id: userid_attribute ?? (useCommonEndpoint ? 'sub' : 'oid'),
      // A tenant's administrator can put anything in `email`. This optional claim says that its domain is the tenant's.
      email_verified: 'xms_edov',
      email: ['email', 'preferred_username'],
    },
  }),

  apple: ({ client_id = '', team_id = '', kid, app_secret = '' }) => ({
    server: {
      issuer: APPLE,
      authorization_endpoint: `${APPLE}/auth/authorize`,
      token_endpoint: `${APPLE}/auth/token`,
      jwks_uri: `${APPLE}/auth/keys`,
    },
    scope: 'name email',
    isOpenId: true,
    usesPkce: false,
    map: STANDARD_CLAIMS,
    parameters: { response_mode: 'form_post' },
    secret: () =>
      new SignJWT({ iss: team_id, sub: client_id, aud: APPLE })
        .setProtectedHeader({ alg: 'ES256', kid })
        .setIssuedAt()
        .setExpirationTime('1h')
        .sign(createPrivateKey(app_secret)),
    claims: async ({ claims, reply }) => ({ ...appleNames(reply.user), ...claims }),
  }),

  github: () => ({
    server: {
      issuer: 'https://github.com/login/oauth',
      authorization_endpoint: 'https://github.com/login/oauth/authorize',
      token_endpoint: 'https://github.com/login/oauth/access_token',
    },
    scope: 'user:email',
    isOpenId: false,
    usesPkce: true,
    map: { ...STANDARD_CLAIMS, user_id: 'id', nickname: 'login', picture: 'avatar_url' },
    ifForced: { prompt: 'select_account' },
    // The profile has an address only if it is public, and does not say whether it is verified.
    async claims({ get }) {
      const user = (await get('https://api.github.com/user')) as Claims;
      const addresses = (await get('https://api.github.com/user/emails?per_page=100')) as Claims[];
      const primary = addresses.find((address) => address.primary === true);
      return { ...user, email: primary?.email, email_verified: primary?.verified };
    },
  }),

  // Without a version in the path, Facebook uses the one that is set for the app. It does not vouch for addresses.
  facebook: ({ client_secret = '' }) => ({
    server: {
      issuer: 'https://www.facebook.com',
      authorization_endpoint: 'https://www.facebook.com/dialog/oauth',
      token_endpoint: 'https://graph.facebook.com/oauth/access_token',
    },
    scope: 'public_profile email',
    isOpenId: false,
    usesPkce: false,
    map: {
      user_id: 'id',
      email: 'email',
      name: 'name',
      given_name: 'first_name',
      family_name: 'last_name',
      picture: 'picture.data.url',
    },
    ifForced: { auth_type: 'reauthenticate' },
    async claims({ get, accessToken }) {
      const query = new URLSearchParams({
        fields: 'id,name,first_name,last_name,email,picture',
        appsecret_proof: createHmac('sha256', client_secret).update(accessToken).digest('hex'),
      });
      return { ...((await get(`https://graph.facebook.com/me?${query}`)) as Claims) };
    },
  }),
};
