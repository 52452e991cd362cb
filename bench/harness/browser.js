// Just enough of a browser for one login: it starts with no cookies, follows redirects and fetches no assets.
import { check } from './checks.js';
import { headerValues } from './connection.js';
import { CALLBACK } from './fixture.js';

const MAX_REDIRECTS = 10;

export class Browser {
  #cookies = new Map();

  constructor(connection, origin, headers) {
    Object.assign(this, { connection, origin, headers });
  }

  /** Answers with the page that it lands on, or with the redirect to the app. Either has its `url`. */
  async open(address, body, type, redirects = 0) {
    const url = new URL(address, this.origin);
    if (url.href.startsWith(CALLBACK)) return { url };
    if (url.origin !== this.origin || redirects > MAX_REDIRECTS) throw new Error(`The login strayed to ${url}`);

    const cookie = Array.from(this.#cookies, ([name, value]) => `${name}=${value}`).join('; ');
    const headers = `${this.headers}accept: text/html\r\n${cookie && `cookie: ${cookie}\r\n`}`;
    const origin = body === undefined ? '' : `origin: ${this.origin}\r\n`;
    const response = await this.connection.send(url.pathname + url.search, headers + origin, body, type);
    for (const line of headerValues(response, 'set-cookie')) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(line);
      if (value) this.#cookies.set(name, value);
      else this.#cookies.delete(name);
    }

    const [location] = headerValues(response, 'location');
    if (location && response.status >= 300)
      return this.open(new URL(location, url), undefined, undefined, redirects + 1);
    check(response.status === 200, 'a page or a redirect', response);
    return { ...response, url };
  }

  /** Posts the page's first form, with its CSRF token if it has one. */
  submit(page, fields) {
    const action = /<form[^>]* action="([^"]+)"/.exec(page.body)?.[1].replaceAll('&amp;', '&');
    check(action, 'a form', page);
    const csrf = /name="csrf" value="([^"]+)"/.exec(page.body)?.[1];
    return this.open(action, String(new URLSearchParams({ ...fields, ...(csrf && { csrf }) })));
  }
}
