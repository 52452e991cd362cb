import { createRemoteJWKSet, jwtVerify } from 'jose';
import { expect } from 'vitest';
import { Agent } from './agent.ts';
import { CALLBACK, EDITOR, MESSAGES, PASSWORD, PUBLIC_CLIENTS, secretOf } from './tenant.ts';

export async function answerOf(pending) {
  const response = await pending;
  const text = await response.text();
  const isJson = text && response.headers.get('content-type')?.includes('json');
  return { status: response.status, headers: response.headers, text, body: isJson ? JSON.parse(text) : undefined };
}

export function credentials(client_id) {
  return PUBLIC_CLIENTS.includes(client_id) ? { client_id } : { client_id, client_secret: secretOf(client_id) };
}

export const defined = (fields) =>
  Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));

/** Talks to a server over HTTP, as an app's back end does. */
export class Caller {
  /** @param url Where the server listens, without a trailing slash. */
  constructor(url, issuer = `${url}/`) {
    this.url = url;
    this.issuer = issuer;
  }

  get(path, headers = {}) {
    return answerOf(fetch(this.url + path, { headers, redirect: 'manual' }));
  }

  post(path, fields, headers = {}) {
    return answerOf(
      fetch(this.url + path, {
        method: 'POST',
        headers,
        body: new URLSearchParams(defined(fields)),
        redirect: 'manual',
      }),
    );
  }

  token(clientId, fields, headers) {
    return this.post('/oauth/token', { ...credentials(clientId), ...fields }, headers);
  }

  machineToken(fields = {}, clientId = 'reporter') {
    return this.token(clientId, { grant_type: 'client_credentials', audience: MESSAGES, ...fields });
  }

  passwordToken({ clientId = 'tool', ...fields } = {}, headers = {}) {
    const defaults = {
      username: EDITOR,
      password: PASSWORD,
      audience: MESSAGES,
      scope: 'openid offline_access read:messages',
    };
    return this.token(clientId, { grant_type: 'password', ...defaults, ...fields }, headers);
  }

  exchange({ clientId, code, verifier }, fields = {}) {
    return this.token(clientId, {
      grant_type: 'authorization_code',
      code,
      code_verifier: verifier,
      redirect_uri: CALLBACK,
      ...fields,
    });
  }

  refresh(clientId, refresh_token, fields = {}) {
    return this.token(clientId, { grant_type: 'refresh_token', refresh_token, ...fields });
  }

  async introspect(clientId, token) {
    return (await this.post('/oauth/introspect', { ...credentials(clientId), token })).body;
  }

  revoke(clientId, token) {
    return this.post('/oauth/revoke', { ...credentials(clientId), token });
  }

  userinfo(token) {
    return this.get('/userinfo', { authorization: `Bearer ${token}` });
  }

  agent() {
    return new Agent(this.url);
  }

  /** A whole browser-style login, to its tokens. */
  async login(request = {}, agent = this.agent()) {
    const answer = await this.exchange(await agent.code(request));
    expect(answer.status, answer.text).toBe(200);
    return answer.body;
  }

  /** Verifies a JWT as an API would: by discovery and JWKS. */
  async verify(token, audience = MESSAGES) {
    const { issuer, jwks_uri } = (await this.get('/.well-known/openid-configuration')).body;
    expect(issuer).toBe(this.issuer);
    return jwtVerify(token, createRemoteJWKSet(new URL(jwks_uri)), { issuer, audience });
  }
}
