import { expect, test } from 'vitest';
import { apiTokens } from '../support/api-tokens.ts';
import { checkJwt } from '../support/express-jwt.ts';
import { useExpress, useSecureKeystead } from '../support/https.ts';

const keystead = await useSecureKeystead();
const { app, statuses } = await useExpress();
// It has no 403 of its own: its README leaves that to the route.
app.get('/', checkJwt(keystead), ({ auth }, response) =>
  response.sendStatus(auth.permissions.includes('read:messages') ? 200 : 403),
);

test('express-jwt with jwks-rsa', async () => {
  const { good, bad, lacking } = await apiTokens(keystead);
  expect(await statuses('/', [...good, ...bad, lacking])).toEqual([200, 200, 401, 401, 401, 401, 403]);
});
