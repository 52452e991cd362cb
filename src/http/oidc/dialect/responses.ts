import type { KeySet } from '../../../core/keys/key-ring.ts';
import { type Middleware, routeOf } from '../context.ts';

/** The last touches that clients and verifiers need on the provider's answers. */
export function finishResponses(keys: KeySet): Middleware {
  // The provider's own leaves out x5t.
  const jwks = Buffer.from(JSON.stringify({ keys: keys.publicJwks }));
  return async (ctx, next) => {
    await next();
    const location = ctx.response.get('location');
    // auth0-spa-js 1 does not read a + as a space.
    if (location)
      ctx.set(
        'location',
        location.replace(/[?#].*/, (parameters) => parameters.replaceAll('+', '%20')),
      );
    if (ctx.status !== 200) return;

    const route = routeOf(ctx);
    if (route === 'jwks' || route === 'discovery') ctx.set('cache-control', 'public, max-age=300');
    if (route === 'jwks') ctx.body = jwks;
    // simple-oauth2 refuses any answer that is not typed as JSON, even an empty one.
    if (route === 'revocation') ctx.type = 'json';
  };
}
