// A wrong answer ends the run: a server that fails fast must not look fast.
import { createPublicKey, verify } from 'node:crypto';

const VERIFY_EVERY = 50;

export function check(holds, what, response) {
  if (!holds) throw new Error(`Expected ${what}, but got:\n${response.head}\n\n${response.body.slice(0, 2000)}`);
}

export function jsonOf(response, status = 200) {
  check(response.status === status, `status ${status}`, response);
  return JSON.parse(response.body);
}

const decode = (part) => JSON.parse(Buffer.from(part, 'base64url').toString());

/** Checks the claims of every JWT of one server, and the signature of the first and then of one in fifty. */
export function jwtChecker(issuer, { keys }) {
  const byId = new Map(keys.map((key) => [key.kid, createPublicKey({ key, format: 'jwk' })]));
  const seen = { access: 0, id: 0 };

  return (response, token, { alg, audience, subject, scope }) => {
    const [head, payload, signature] = String(token).split('.');
    check(signature, 'a JWT', response);
    const [header, claims] = [decode(head), decode(payload)];
    const key = byId.get(header.kid);
    check(key && header.alg === alg, `a published ${alg} key`, response);
    check(claims.iss === issuer && claims.exp * 1000 > Date.now(), `a live token from ${issuer}`, response);
    check([claims.aud].flat().includes(audience) && claims.sub === subject, 'the right aud and sub', response);
    check(!scope || claims.scope?.split(' ').includes(scope), 'the scope that was asked for', response);
    if (seen[scope ? 'access' : 'id']++ % VERIFY_EVERY > 0) return;
    const signed = Buffer.from(`${head}.${payload}`);
    const isSigned = verify('sha256', signed, { key, dsaEncoding: 'ieee-p1363' }, Buffer.from(signature, 'base64url'));
    check(isSigned, 'a valid signature', response);
    check(alg !== 'RS256' || key.asymmetricKeyDetails.modulusLength === 2048, 'a key of 2048 bits', response);
  };
}
