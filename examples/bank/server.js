// Step-up: the balance takes a password, and a transfer takes a second factor as well.
import { Eta } from 'eta';
import express from 'express';
import { auth } from 'express-openid-connect';
import { api } from './api.js';

const { ISSUER, BANK_URL, BANK_SECRET, COOKIE_SECRET } = process.env;
const EVERYDAY = 'openid profile offline_access view:balance';
const eta = new Eta({ views: import.meta.dirname });
const app = express();

app.use('/api', api);
app.use(
  auth({
    issuerBaseURL: ISSUER,
    baseURL: BANK_URL,
    clientID: 'bank',
    clientSecret: BANK_SECRET,
    secret: COOKIE_SECRET,
    // Apps on localhost share one jar of cookies.
    session: { name: 'bank' },
    authRequired: false,
    auth0Logout: true,
    authorizationParams: { response_type: 'code', audience: 'https://bank.example.com', scope: EVERYDAY },
  }),
);

async function callApi({ accessToken }, path, body) {
  const { access_token } = accessToken.isExpired() ? await accessToken.refresh() : accessToken;
  return fetch(`${BANK_URL}/api${path}`, {
    method: body ? 'POST' : 'GET',
    headers: { authorization: `Bearer ${access_token}`, 'content-type': 'application/json' },
    body: JSON.stringify(body),
  });
}

app.get('/', async ({ oidc, query }, response, next) => {
  try {
    // A refresh token stops working if its login had no second factor and the user has since added one.
    const answer = oidc.user && (await callApi(oidc, '/balance').catch(() => undefined));
    response.send(eta.render('page', { account: answer?.ok && (await answer.json()), amount: Number(query.amount) }));
  } catch (error) {
    next(error);
  }
});

app.post('/transfer', express.urlencoded({ extended: false }), async ({ oidc, body }, response) => {
  const amount = Number(body.amount);
  const answer = oidc.user && (await callApi(oidc, '/transfers', { amount }).catch(() => undefined));
  if (answer && answer.status !== 403) return response.redirect('/');
  // Asking for the scope is all that the app has to do.
  return response.oidc.login({
    returnTo: `/?amount=${amount}`,
    authorizationParams: { scope: `${EVERYDAY} transfer:funds` },
  });
});

app.get('/style.css', (_request, response) => response.sendFile('style.css', { root: `${import.meta.dirname}/..` }));
app.use((error, _request, response, _next) =>
  response
    .status(error.status ?? 500)
    .type('text')
    .send(error.message),
);
app.listen(new URL(BANK_URL).port, 'localhost');
