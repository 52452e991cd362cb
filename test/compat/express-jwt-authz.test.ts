import jwtAuthz from 'express-jwt-authz';
import { expect, test } from 'vitest';
import { apiTokens } from '../support/api-tokens.ts';
import { checkJwt } from '../support/express-jwt.ts';
import { useExpress, useSecureKeystead } from '../support/https.ts';

const keystead = await useSecureKeystead();
const { app, statuses } = await useExpress();
const { good, bad, lacking } = await apiTokens(keystead);

test.each(['scope', 'permissions'])('express-jwt-authz, reading %s', async (customScopeKey) => {
  const guards = [checkJwt(keystead, { requestProperty: 'user' }), jwtAuthz(['read:messages'], { customScopeKey })];
  app.get(`/${customScopeKey}`, guards, (_request, response) => response.json({}));
  expect(await statuses(`/${customScopeKey}`, [...good, ...bad, lacking])).toEqual([200, 200, 401, 401, 401, 401, 403]);
});
