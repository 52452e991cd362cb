import { hash, randomUUID } from 'node:crypto';
import express from 'express';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { expect } from 'vitest';
import { useApp } from '../../support/chromium.ts';
import { claimsBehind } from '../../support/factors.ts';

export const CREDENTIALS = { client_id: 'keystead', client_secret: 'the-upstream-secret' };

/**
 * An OAuth provider whose every answer a test chooses. It checks what a real one would: the code, the callback and PKCE.
 * Each account is `{ claims, userinfo, key }`.
 */
export async function useStandIn() {
  const app = express().use(express.urlencoded({ extended: false }));
  const url = await useApp(app);
  const { privateKey, publicKey } = await generateKeyPair('RS256');
  const jwks = { keys: [{ ...(await exportJWK(publicKey)), kid: 'one', alg: 'RS256' }] };
  const [codes, tokens] = [new Map(), new Map()];

  const standIn = {
    app,
    url,
    jwks,
    /** What the provider does once its user has agreed to a request. Returns the parameters of the reply. */
    agree(requestUrl, account) {
      const asked = Object.fromEntries(new URL(requestUrl).searchParams);
      const code = randomUUID();
      codes.set(code, { asked, account });
      return { code, state: asked.state };
    },
    async exchange({ code, redirect_uri, code_verifier = '' }, iss) {
      const { asked, account } = codes.get(code) ?? {};
      codes.delete(code);
      const isProved = !asked?.code_challenge || asked.code_challenge === hash('sha256', code_verifier, 'base64url');
      if (!asked || asked.redirect_uri !== redirect_uri || !isProved) return undefined;
      const access_token = randomUUID();
      tokens.set(access_token, account);
      const now = Math.floor(Date.now() / 1000);
      const claims = { iss, aud: asked.client_id, nonce: asked.nonce, iat: now, exp: now + 600, ...account.claims };
      const signed = new SignJWT(claims).setProtectedHeader({ alg: 'RS256', kid: 'one' });
      return {
        access_token,
        token_type: 'bearer',
        ...(iss && { id_token: await signed.sign(account.key ?? privateKey) }),
      };
    },
    accountOf: ({ headers }) => tokens.get(headers.authorization?.replace('Bearer ', '')),
    /** A token endpoint for the usual credentials. Without an issuer it gives no ID token. */
    tokenEndpoint: (iss) => async (request, response) => {
      const isClient = Object.entries(CREDENTIALS).every(([name, value]) => request.body[name] === value);
      const answer = isClient && (await standIn.exchange(request.body, iss));
      response.status(answer ? 200 : 400).json(answer || { error: isClient ? 'invalid_grant' : 'invalid_client' });
    },
    userinfo(request, response) {
      const { claims, userinfo = { sub: claims.sub } } = standIn.accountOf(request);
      response.json(userinfo);
    },
  };
  app
    .get('/.well-known/openid-configuration', (_request, response) =>
      response.json({
        issuer: url,
        authorization_endpoint: `${url}/authorize`,
        token_endpoint: `${url}/token`,
        userinfo_endpoint: `${url}/userinfo`,
        jwks_uri: `${url}/keys`,
        token_endpoint_auth_methods_supported: ['client_secret_post'],
      }),
    )
    .get('/keys', (_request, response) => response.json(jwks))
    .post('/token', standIn.tokenEndpoint(url))
    .post('/plain-token', standIn.tokenEndpoint())
    .get('/userinfo', standIn.userinfo);
  return standIn;
}

/** Brings a reply to the callback that the request names. */
export function comeBack(agent, { redirect, text }, reply) {
  expect(redirect, text).toBeDefined();
  const callback = redirect.searchParams.get('redirect_uri');
  return redirect.searchParams.get('response_mode') === 'form_post'
    ? agent.visit(callback, reply)
    : agent.visit(`${callback}?${new URLSearchParams(reply)}`);
}

/** A login through a connection, as far as the first page or the app. */
export async function loginThrough(
  keystead,
  standIn,
  connection,
  account,
  { agent = keystead.agent(), ...request } = {},
) {
  const start = await agent.authorize({ connection, ...request });
  expect(start.redirect, start.text).toBeDefined();
  const page = await comeBack(agent, start, { ...standIn.agree(start.redirect, account), ...account.reply });
  return { agent, start, page, tokens: (last = page) => claimsBehind(keystead, start, last) };
}

export const someone = (claims = {}) => ({ claims: { sub: randomUUID(), ...claims } });

/** Why the last login through a connection failed, as an administrator reads it. */
export async function lastFailure(keystead) {
  await keystead.services.events.write();
  const event = await keystead.services.db.auditEvent.findFirst({ where: { type: 'f' }, orderBy: { id: 'desc' } });
  return event?.description;
}
