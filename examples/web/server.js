// A server-rendered app. Its tokens never reach the browser's scripts.
import { Eta } from 'eta';
import express from 'express';
import { auth } from 'express-openid-connect';

const { ISSUER, API_URL, WEB_URL, WEB_SECRET, COOKIE_SECRET } = process.env;
const eta = new Eta({ views: import.meta.dirname });
const app = express();

app.use(
  auth({
    issuerBaseURL: ISSUER,
    baseURL: WEB_URL,
    clientID: 'notes-web',
    clientSecret: WEB_SECRET,
    secret: COOKIE_SECRET,
    authRequired: false,
    auth0Logout: true,
    authorizationParams: {
      response_type: 'code',
      audience: 'https://notes.example.com',
      scope: 'openid profile roles offline_access read:notes',
    },
  }),
);

async function readNotes({ accessToken }) {
  const { access_token } = accessToken.isExpired() ? await accessToken.refresh() : accessToken;
  const response = await fetch(`${API_URL}/notes`, { headers: { authorization: `Bearer ${access_token}` } });
  if (!response.ok) throw new Error(`The API answered ${response.status}`);
  return response.json();
}

app.get('/', async ({ oidc }, response, next) => {
  try {
    response.send(eta.render('page', { user: oidc.user, notes: oidc.user && (await readNotes(oidc)) }));
  } catch (error) {
    next(error);
  }
});
app.get('/style.css', (_request, response) => response.sendFile('style.css', { root: `${import.meta.dirname}/..` }));
app.listen(new URL(WEB_URL).port, 'localhost');
