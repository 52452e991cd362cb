import { describeSpaJs } from '../support/spa-js.ts';

await describeSpaJs({
  bundle: 'auth0-spa-js-v1/dist/auth0-spa-js.production.js',
  options: (client_id, request) => ({ client_id, ...request }),
  async create(options) {
    window.sdk = await createAuth0Client(options);
  },
  logout: (returnTo) => void sdk.logout({ returnTo }),
});
