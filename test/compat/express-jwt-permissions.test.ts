import createGuard from 'express-jwt-permissions';
import { expect, test } from 'vitest';
import { apiTokens } from '../support/api-tokens.ts';
import { checkJwt } from '../support/express-jwt.ts';
import { useExpress, useSecureKeystead } from '../support/https.ts';

const keystead = await useSecureKeystead();
const { app, statuses } = await useExpress();
const guard = createGuard({ requestProperty: 'auth' });
app.get('/', checkJwt(keystead), guard.check(['read:messages', 'write:messages']), (_request, response) =>
  response.json({}),
);

test('express-jwt-permissions', async () => {
  const { good, bad, lacking } = await apiTokens(keystead);
  expect(await statuses('/', [...good, ...bad, lacking])).toEqual([200, 200, 401, 401, 401, 401, 403]);
});
