import { accessExplanation, accessQuestion, explainAccess } from '../../../core/explain/explain-access.ts';
import { explainToken, tokenExplanation, tokenQuestion } from '../../../core/explain/explain-token.ts';
import { type Route, route } from '../route.ts';

export const EXPLAIN_ROUTES: Route[] = [
  route({
    method: 'POST',
    path: '/explain/access',
    summary: 'Show the token that a request would get, and why each scope is in or out',
    scopes: ['read:explanations'],
    body: accessQuestion,
    answer: accessExplanation,
    handle: (call) => explainAccess(call, call.body),
  }),
  route({
    method: 'POST',
    path: '/explain/token',
    summary: 'Say why an API would refuse a token',
    scopes: ['read:explanations'],
    body: tokenQuestion,
    answer: tokenExplanation,
    handle: (call) => explainToken(call, call.body),
  }),
];
