// The requests that the benchmarks are made of, over one connection. Each checks its answer.
import { hash, randomUUID } from 'node:crypto';
import { Browser } from './browser.js';
import { check, jsonOf } from './checks.js';
import { Connection } from './connection.js';
import { API_SCOPE, APIS, addressNumbered, CALLBACK, PASSWORD, randomBelow, USER_SCOPE } from './fixture.js';

/** Enough that none reaches the rate limit, which still counts every request. */
const VISITOR_ADDRESSES = 4096;

const from = (address) => `x-forwarded-for: ${addressNumbered(address)}\r\n`;
const fromAnywhere = () => from(randomBelow(VISITOR_ADDRESSES));
const form = (fields) => String(new URLSearchParams(fields));

export class Caller {
  /** @param number Gives an app's own calls a fixed address. */
  constructor(server, number = 0) {
    this.server = server;
    this.number = number;
    this.connection = new Connection(server.port);
  }

  /** Without `alg` it names no API, which gets an opaque token from stock oidc-provider. */
  async machineToken(client, alg) {
    const response = await this.#post(
      'token',
      client,
      `grant_type=client_credentials&scope=${API_SCOPE}${this.#api(alg)}`,
    );
    const { access_token, expires_in } = jsonOf(response);
    check(access_token && expires_in > 0, 'an access token', response);
    const subject = this.server.machineSubject(client);
    if (alg) this.server.checkJwt(response, access_token, { alg, audience: APIS[alg], subject, scope: API_SCOPE });
    return { client, access_token };
  }

  /** Moves `login` on to its next tokens. */
  async refresh(login) {
    const spent = login.refresh_token;
    const body = `grant_type=refresh_token&refresh_token=${encodeURIComponent(spent)}`;
    const response = await this.#post('token', login.client, body);
    Object.assign(login, this.#userTokens(response, login));
    check(login.refresh_token !== spent, 'a new refresh token', response);
    return login;
  }

  async introspect({ client, user, access_token }) {
    const response = await this.#post('introspect', client, `token=${access_token}&token_type_hint=access_token`);
    const { active, client_id, sub, scope } = jsonOf(response);
    check(active === true && client_id === client.id && scope, "the client's active token", response);
    check(!user || sub === user.id, "the user's token", response);
  }

  async userinfo({ user, access_token }) {
    const headers = `${fromAnywhere()}authorization: Bearer ${access_token}\r\n`;
    const response = await this.connection.send(this.server.paths.userinfo, headers);
    const { sub, email, name } = jsonOf(response);
    check(sub === user.id && email === user.email && name === user.name, "the user's profile", response);
  }

  async jwks() {
    const response = await this.connection.send(this.server.paths.jwks, fromAnywhere());
    const jwks = jsonOf(response);
    check(jwks.keys.length >= 2 && jwks.keys.every(({ kid, d }) => kid && !d), 'public keys', response);
    return jwks;
  }

  async password(client, user) {
    const response = await this.#tryPassword(client, user.email, PASSWORD, fromAnywhere());
    if (!this.server.onlyHashes) return this.#userTokens(response, { client, user });
    return check(jsonOf(response).matches === true, 'a match', response);
  }

  /** Answers with the status: 400 if the password was hashed, 429 or 503 if it was turned away. */
  async wrongPassword(client, email) {
    // Above the visitors' addresses, so that none of those is throttled.
    const address = VISITOR_ADDRESSES + randomBelow(2 ** 17 - VISITOR_ADDRESSES);
    const response = await this.#tryPassword(client, email, 'not the password', from(address));
    const { error } = JSON.parse(response.body);
    const isRefused = response.status === 400 ? error === 'invalid_grant' : [429, 503].includes(response.status);
    check(isRefused, 'a refusal', response);
    return response.status;
  }

  async revoke({ client }, token) {
    const response = await this.#post('revoke', client, form({ token }));
    check(response.status === 200, 'status 200', response);
  }

  async openLoginPage(client, { api = true } = {}) {
    const { origin, paths } = this.server;
    const [state, verifier] = [randomUUID(), randomUUID() + randomUUID()];
    const query = form({
      response_type: 'code',
      client_id: client.id,
      redirect_uri: CALLBACK,
      scope: USER_SCOPE,
      state,
      code_challenge: hash('sha256', verifier, 'base64url'),
      code_challenge_method: 'S256',
    });
    const browser = new Browser(this.connection, origin, fromAnywhere());
    const page = await browser.open(`${paths.authorize}?${query}${this.#api(api && 'RS256')}`);
    if (!page.body?.includes('type="password"')) throw new Error(`Expected a login page at ${page.url}`);
    return { browser, page, state, verifier };
  }

  /** Authorize, form, password and code exchange. */
  async login(client, user, { api = true } = {}) {
    const { browser, page, state, verifier } = await this.openLoginPage(client, { api });
    const { url } = await this.server.submitLogin(browser, page, user.email, PASSWORD);
    const code = url.searchParams.get('code');
    if (!code || url.searchParams.get('state') !== state) throw new Error(`The login ended at ${url}`);
    const body = form({ grant_type: 'authorization_code', code, code_verifier: verifier, redirect_uri: CALLBACK });
    return this.#userTokens(await this.#post('token', client, body), { client, user }, api);
  }

  #tryPassword(client, username, password, sender) {
    const body = form({ grant_type: 'password', username, password, scope: USER_SCOPE }) + this.#api('RS256');
    return this.#post('token', client, body, sender);
  }

  #userTokens(response, { client, user }, isJwt = true) {
    const { access_token, id_token, refresh_token } = jsonOf(response);
    check(access_token && refresh_token, 'an access token and a refresh token', response);
    const { checkJwt } = this.server;
    checkJwt(response, id_token, { alg: 'RS256', audience: client.id, subject: user.id });
    if (isJwt)
      checkJwt(response, access_token, { alg: 'RS256', audience: APIS.RS256, subject: user.id, scope: API_SCOPE });
    return { client, user, access_token, refresh_token };
  }

  #api(alg) {
    return alg ? `&${this.server.apiParameter}=${encodeURIComponent(APIS[alg])}` : '';
  }

  #post(endpoint, { id, secret }, body, sender = from(this.number)) {
    return this.connection.send(this.server.paths[endpoint], sender, `${body}&client_id=${id}&client_secret=${secret}`);
  }
}
