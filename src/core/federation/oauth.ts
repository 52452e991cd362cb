// The authorization code flow at an OpenID Connect or OAuth 2.0 provider.
import * as client from 'openid-client';
import { isSecureUrl } from '../directory/upstream-options.ts';
import { asFailure, UpstreamFailure } from './failure.ts';
import { PRESETS, type Preset } from './presets.ts';
import { mergeMaps, readProfile } from './profile.ts';
import { callbackUrl, checkFresh, type Provider, type ProviderContext } from './protocol.ts';

const CANCELLED = ['access_denied', 'user_cancelled_authorize', 'user_cancelled_login', 'consent_required'];
const CLOCK_TOLERANCE = 60;

function guardedFetch({ outbound }: ProviderContext): (url: string, call: object) => Promise<Response> {
  return async (url, call) => {
    const { host } = new URL(url);
    if (!isSecureUrl(url)) throw new UpstreamFailure('refused', `${host} would be called without https`);
    const response = await outbound.fetch(url, call).catch((error: unknown) => {
      throw asFailure(error, 'unreachable');
    });
    if (response.status >= 500) throw new UpstreamFailure('unreachable', `${host} answered with ${response.status}`);
    return response;
  };
}

async function configure(context: ProviderContext, preset: Preset): Promise<client.Configuration> {
  const { client_id = '', client_secret, token_endpoint_auth_method, issuer } = context.upstream.options;
  const secret = (await preset.secret?.()) ?? client_secret;
  const authenticate: client.ClientAuth = (server, ...rest) => {
    const offered =
      server.token_endpoint_auth_methods_supported ?? (context.upstream.strategy === 'oidc' ? [] : undefined);
    const posts = (token_endpoint_auth_method ? [token_endpoint_auth_method] : offered)?.includes('client_secret_post');
    const method = posts === false ? client.ClientSecretBasic : client.ClientSecretPost;
    return (secret ? method(secret) : client.None())(server, ...rest);
  };
  const metadata = { [client.clockTolerance]: CLOCK_TOLERANCE };
  const fetch = guardedFetch(context);
  const configuration =
    typeof preset.server === 'string'
      ? await client.discovery(new URL(preset.server), client_id, metadata, authenticate, {
          [client.customFetch]: fetch,
          execute: [client.allowInsecureRequests],
        })
      : new client.Configuration(preset.server, client_id, metadata, authenticate);

  const found = configuration.serverMetadata();
  if (issuer && found.issuer !== issuer)
    throw new UpstreamFailure('refused', `the provider's issuer is ${found.issuer}, not ${issuer}`);
  if (!isSecureUrl(found.authorization_endpoint ?? ''))
    throw new UpstreamFailure('refused', "the provider's authorization_endpoint is not an https URL");
  configuration[client.customFetch] = fetch;
  // Our own fetch allows plain http on loopback alone.
  client.allowInsecureRequests(configuration);
  if (preset.isOpenId) client.enableNonRepudiationChecks(configuration);
  return configuration;
}

export async function oauthProvider(context: ProviderContext): Promise<Provider> {
  const { upstream, issuer } = context;
  const { options } = upstream;
  const preset = PRESETS[upstream.strategy as keyof typeof PRESETS](options);
  const configuration = await configure(context, preset);
  const redirect_uri = callbackUrl(issuer, upstream);
  const scopes = options.scope && [upstream.strategy === 'oidc' ? 'openid' : '', options.scope].flat().join(' ');
  const scope = [...new Set((scopes ?? preset.scope).split(' '))].join(' ').trim();

  async function get(url: string, accessToken: string): Promise<unknown> {
    const headers = { accept: 'application/json', authorization: `Bearer ${accessToken}` };
    const response = await guardedFetch(context)(url, { headers });
    if (!response.ok) throw new Error(`${url.split('?')[0]} answered with ${response.status}`);
    return response.json();
  }

  return {
    async requestUrl({ state, nonce, verifier }, { loginHint, isForced }) {
      const url = client.buildAuthorizationUrl(configuration, {
        redirect_uri,
        state,
        ...(scope && { scope }),
        ...(preset.isOpenId && { nonce, ...(loginHint && { login_hint: loginHint }) }),
        ...(preset.usesPkce && {
          code_challenge: await client.calculatePKCECodeChallenge(verifier),
          code_challenge_method: 'S256',
        }),
        ...preset.parameters,
        ...(isForced && preset.ifForced),
      });
      // Apple does not read a plus as a space.
      return Object.assign(url, { search: url.search.replaceAll('+', '%20') }).href;
    },

    async read(reply, checks) {
      const { state, nonce, verifier } = checks;
      if (reply.error) {
        const message = `the provider answered ${[reply.error, reply.error_description].filter(Boolean).join(': ')}`;
        throw new UpstreamFailure(CANCELLED.includes(reply.error) ? 'cancelled' : 'refused', message);
      }
      const tokens = await client.authorizationCodeGrant(
        configuration,
        new URL(`${redirect_uri}?${new URLSearchParams(reply)}`),
        {
          expectedState: state,
          ...(preset.isOpenId && { expectedNonce: nonce, idTokenExpected: true }),
          ...(preset.usesPkce && { pkceCodeVerifier: verifier }),
        },
      );
      const { access_token: accessToken } = tokens;
      const idToken = tokens.claims();
      if (preset.ifForced?.prompt === 'login') checkFresh(checks, Number(idToken?.auth_time) * 1000);
      const claims = await preset.claims({
        claims: { ...idToken },
        accessToken,
        reply,
        get: (url) => get(url, accessToken),
        userinfo: async () =>
          idToken && configuration.serverMetadata().userinfo_endpoint
            ? client.fetchUserInfo(configuration, accessToken, idToken.sub)
            : {},
      });
      return readProfile(upstream, claims, mergeMaps(preset.map, options));
    },
  };
}
