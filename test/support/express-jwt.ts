import { expressjwt } from 'express-jwt';
import jwksRsa from 'jwks-rsa';
import { MESSAGES } from './tenant.ts';

/** express-jwt as Auth0's samples set it up. Two other libraries build on it. */
export function checkJwt({ domain }, more = {}) {
  return expressjwt({
    secret: jwksRsa.expressJwtSecret({
      cache: true,
      rateLimit: true,
      jwksRequestsPerMinute: 5,
      jwksUri: `https://${domain}/.well-known/jwks.json`,
    }),
    audience: MESSAGES,
    issuer: `https://${domain}/`,
    algorithms: ['RS256'],
    ...more,
  });
}
