import { randomUUID } from 'node:crypto';
import { clientNumbered, randomBelow, USERS, userNumbered } from '../harness/fixture.js';

const ROUNDS_OF_USE = 10;
const client = clientNumbered(0);

/** One user's visit, with machines' calls between. Some of it goes wrong or is left unfinished, as a leak would need. */
export async function visit(caller) {
  const user = userNumbered(randomBelow(USERS));
  const login = await (randomBelow(2) ? caller.login(client, user) : caller.password(client, user));
  for (let round = 0; round < ROUNDS_OF_USE; round++) {
    await caller.userinfo(login);
    await caller.introspect(login);
    await caller.introspect(await caller.machineToken(client, 'RS256'));
    await caller.machineToken(client, 'ES256');
    await caller.jwks();
    if (round % 2) await caller.refresh(login);
  }
  await caller.revoke(login, (await caller.machineToken(client, 'ES256')).access_token);
  if (randomBelow(4) === 0) await caller.revoke(login, login.refresh_token);
  if (randomBelow(4) === 0) await caller.openLoginPage(client);
  if (randomBelow(2) === 0) await caller.wrongPassword(client, `${randomUUID()}@bench.example`);
}
