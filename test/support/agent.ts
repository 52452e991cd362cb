import { createHash, randomBytes } from 'node:crypto';
import { CookieJar } from 'tough-cookie';
import { expect } from 'vitest';
import { CALLBACK, EDITOR, MESSAGES, PASSWORD } from './tenant.ts';

const ENTITIES = { '&amp;': '&', '&quot;': '"', '&#39;': "'", '&lt;': '<', '&gt;': '>' };
export const decode = (html = '') => html.replace(/&(amp|quot|#39|lt|gt);/g, (entity) => ENTITIES[entity]);

/** A browser without JavaScript: it keeps cookies, posts forms, and follows redirects until they leave the server. */
export class Agent {
  jar = new CookieJar();

  constructor(url) {
    this.url = url;
  }

  async step(url, fields) {
    const headers = { accept: 'text/html', cookie: await this.jar.getCookieString(url) };
    const post = fields && { method: 'POST', body: new URLSearchParams(fields) };
    const response = await fetch(url, { headers, redirect: 'manual', ...post });
    for (const cookie of response.headers.getSetCookie()) await this.jar.setCookie(cookie, url);
    const html = await response.text();
    const location = response.headers.get('location');
    const text = decode(html.replace(/<head>.*<\/head>|<[^>]+>/gs, ' ')).replace(/\s+/g, ' ');
    const links = [...html.matchAll(/<a [^>]*href="([^"]*)"/g)].map(([, href]) => decode(href));
    return {
      url,
      status: response.status,
      headers: response.headers,
      html,
      text,
      links,
      redirect: location ? new URL(location, url) : undefined,
    };
  }

  async visit(url, fields) {
    const page = await this.step(url.startsWith('/') ? this.url + url : url, fields);
    return page.redirect?.origin === new URL(this.url).origin ? this.visit(page.redirect.href) : page;
  }

  form({ html, text }) {
    const action = /<form[^>]* action="([^"]+)"/.exec(html)?.[1];
    expect(action, `a form in: ${text}`).toBeDefined();
    const hidden = [...html.matchAll(/type="hidden" name="([^"]+)" value="([^"]*)"/g)];
    return {
      action: decode(action),
      fields: Object.fromEntries(hidden.map(([, name, value]) => [name, decode(value)])),
    };
  }

  submit(page, typed = {}) {
    const { action, fields } = this.form(page);
    return this.visit(action, { ...fields, ...typed });
  }

  /** Opens /authorize. A field given as undefined is left out. */
  async authorize({ clientId = 'web', ...fields } = {}) {
    const verifier = randomBytes(32).toString('base64url');
    const request = {
      client_id: clientId,
      response_type: 'code',
      redirect_uri: CALLBACK,
      audience: MESSAGES,
      scope: 'openid profile email offline_access read:messages write:messages',
      state: 'the-state',
      code_challenge: createHash('sha256').update(verifier).digest('base64url'),
      code_challenge_method: 'S256',
      ...fields,
    };
    const query = new URLSearchParams(Object.entries(request).filter(([, value]) => value !== undefined));
    return { ...(await this.visit(`/authorize?${query}`)), clientId, verifier };
  }

  signIn(page, username = EDITOR, password = PASSWORD) {
    return this.submit(page, { username, password });
  }

  /** Goes through whatever pages come up, agreeing to them, as far as the code. */
  async code({ username, ...request } = {}) {
    const { clientId, verifier, ...first } = await this.authorize(request);
    let page = first;
    if (page.html.includes('name="password"')) page = await this.signIn(page, username);
    if (page.html.includes('name="decision"')) page = await this.submit(page, { decision: 'allow' });
    const code = page.redirect?.searchParams.get('code');
    expect(code, page.redirect?.href ?? page.text).toBeTruthy();
    return { clientId, verifier, code };
  }

  async isSignedIn() {
    return (await this.authorize({ prompt: 'none' })).redirect.searchParams.has('code');
  }
}

/** The parameters that a page sends to the app. */
export function sentToApp(page) {
  expect(page.redirect, page.text).toBeDefined();
  return Object.fromEntries(page.redirect.searchParams);
}
