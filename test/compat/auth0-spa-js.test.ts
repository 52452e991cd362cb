import { describeSpaJs } from '../support/spa-js.ts';

await describeSpaJs({
  bundle: '@auth0/auth0-spa-js/dist/auth0-spa-js.production.js',
  options: (clientId, authorizationParams) => ({ clientId, authorizationParams }),
  async create(options) {
    window.sdk = await auth0.createAuth0Client(options);
  },
  logout: (returnTo) => void sdk.logout({ logoutParams: { returnTo } }),
});
