import { type Middleware, routeOf } from './context.ts';

export const setResponseHeaders: Middleware = async (ctx, next) => {
  await next();
  if (ctx.status !== 200) return;
  const route = routeOf(ctx);
  if (route === 'jwks' || route === 'discovery') ctx.set('cache-control', 'public, max-age=300');
  // Some clients refuse any answer that is not typed as JSON, even an empty one.
  if (route === 'revocation') ctx.type = 'json';
};
