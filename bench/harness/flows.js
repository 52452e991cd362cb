// The flows of `npm run bench`. `prepare` gives one connection what it needs, and `run` is what is timed.
import { clientNumbered, randomBelow, USERS, userNumbered } from './fixture.js';

const client = clientNumbered(0);
const anyUser = () => userNumbered(randomBelow(USERS));

function signIn(caller, options) {
  const user = userNumbered(caller.number % USERS);
  return caller.server.signIn?.(caller, client, user) ?? caller.login(client, user, options);
}

const readableLogin = (caller) => signIn(caller, { api: !caller.server.readsOnlyOpaqueTokens });

export const FLOWS = {
  rs256: { title: 'Client credentials, RS256', run: (caller) => caller.machineToken(client, 'RS256') },
  es256: { title: 'Client credentials, ES256', run: (caller) => caller.machineToken(client, 'ES256') },
  refresh: { title: 'Refresh with rotation', prepare: signIn, run: (caller, login) => caller.refresh(login) },
  introspection: {
    title: "Introspection, a user's token",
    prepare: readableLogin,
    run: (caller, login) => caller.introspect(login),
  },
  'machine-introspection': {
    title: "Introspection, a machine's token",
    prepare: (caller) => caller.machineToken(client, caller.server.readsOnlyOpaqueTokens ? undefined : 'RS256'),
    run: (caller, token) => caller.introspect(token),
  },
  userinfo: { title: 'Userinfo', prepare: readableLogin, run: (caller, login) => caller.userinfo(login) },
  jwks: { title: 'JWKS', run: (caller) => caller.jwks() },
  password: { title: 'Password grant', run: (caller) => caller.password(client, anyUser()) },
  login: { title: 'Browser login', run: (caller) => caller.login(client, anyUser()) },
};
