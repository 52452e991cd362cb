import { join } from 'node:path';
import { startServer } from '../harness/processes.js';
import { installPeers, PEERS } from './install-peers.js';

const DIALECT = {
  name: 'better-auth',
  lacks: ['password'],
  issuerPath: '/api/auth',
  paths: {
    authorize: '/api/auth/oauth2/authorize',
    token: '/api/auth/oauth2/token',
    introspect: '/api/auth/oauth2/introspect',
    userinfo: '/api/auth/oauth2/userinfo',
    jwks: '/api/auth/jwks',
  },
  apiParameter: 'resource',
  machineSubject: ({ id }) => id,
  // As its browser client does: it posts JSON with the page's signed query, and goes where the answer says.
  async submitLogin(browser, page, email, password) {
    const body = JSON.stringify({ email, password, oauth_query: page.url.search.slice(1) });
    const answer = await browser.open('/api/auth/sign-in/email', body, 'application/json');
    return answer.body ? browser.open(JSON.parse(answer.body).url) : answer;
  },
};

export async function startBetterAuth(site) {
  installPeers();
  const settings = { DATABASE_URL: await site.createDatabase('better-auth'), BETTER_AUTH_TELEMETRY: '0' };
  return startServer(site, DIALECT, [join(PEERS, 'better-auth.js')], settings);
}
