// What oidc-provider leaves to its user: the login page and the password grant.
import { text } from 'node:stream/consumers';
import argon2 from 'argon2';
import { errors } from 'oidc-provider';
import { API_SCOPE } from '../../harness/fixture.js';
import { loginPage } from '../login-page.js';

export const claimsOf = ({ id, email, name }) => ({ sub: id, email, email_verified: true, name });

export function addSignIn(provider, db, resourceServerInfo) {
  /** The client is first-party, so it is granted what it asks for with no consent page. */
  async function signIn(email, password, clientId, { scope, resource }) {
    const account = await db.account.findUnique({ where: { email } });
    if (!account || !(await argon2.verify(account.passwordHash, password))) throw new errors.InvalidGrant();
    const grant = new provider.Grant({ accountId: account.id, clientId });
    grant.addOIDCScope(scope);
    if (resource) grant.addResourceScope(resource, API_SCOPE);
    return { account, grantId: await grant.save() };
  }

  provider.use(async (ctx, next) => {
    if (!ctx.path.startsWith('/interaction/')) return next();
    const { uid, params } = await provider.interactionDetails(ctx.req, ctx.res);
    if (ctx.method === 'GET') return Object.assign(ctx, { type: 'html', body: loginPage(`/interaction/${uid}`) });

    const fields = new URLSearchParams(await text(ctx.req));
    const { account, grantId } = await signIn(fields.get('username'), fields.get('password'), params.client_id, params);
    const result = { login: { accountId: account.id }, consent: { grantId } };
    ctx.status = 303;
    return ctx.redirect(await provider.interactionResult(ctx.req, ctx.res, result, { mergeWithLastSubmission: false }));
  });

  async function passwordGrant(ctx) {
    const { client, params } = ctx.oidc;
    const { scope, resource } = params;
    const { account, grantId } = await signIn(params.username, params.password, client.clientId, params);
    const shared = { accountId: account.id, client, grantId, gty: 'password' };
    const resourceServer = new provider.ResourceServer(resource, resourceServerInfo(ctx, resource));
    const accessToken = new provider.AccessToken({ ...shared, scope: API_SCOPE, resourceServer });
    const idToken = Object.assign(new provider.IdToken(claimsOf(account), { ctx }), { scope });
    ctx.body = {
      access_token: await accessToken.save(),
      id_token: await idToken.issue({ use: 'idtoken' }),
      refresh_token: await new provider.RefreshToken({ ...shared, scope, resource }).save(),
      token_type: 'Bearer',
      expires_in: accessToken.expiration,
    };
  }
  provider.registerGrantType('password', passwordGrant, ['username', 'password', 'scope', 'resource']);
}
