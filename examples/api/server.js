// An API that checks permissions. It knows Keystead only by its address.
import express from 'express';
import { auth, requiredScopes } from 'express-oauth2-jwt-bearer';

const { ISSUER, API_URL, SPA_URL } = process.env;
const notes = [{ text: 'Welcome to the notes API.' }];
const app = express();

app.use((request, response, next) => {
  response.set({
    'access-control-allow-origin': SPA_URL,
    'access-control-allow-headers': 'authorization, content-type',
  });
  return request.method === 'OPTIONS' ? response.sendStatus(204) : next();
});
app.use(auth({ issuerBaseURL: ISSUER, audience: 'https://notes.example.com' }));

// The API has enforce_policies, so a scope is in the token only if the user has that permission.
app.get('/notes', requiredScopes('read:notes'), (_request, response) => response.json(notes));
app.post('/notes', requiredScopes('write:notes'), express.json(), (request, response) => {
  notes.push({ text: String(request.body.text) });
  response.sendStatus(201);
});

app.use((error, _request, response, _next) => {
  response
    .status(error.status ?? 500)
    .set(error.headers ?? {})
    .json({ message: error.message });
});
app.listen(new URL(API_URL).port, 'localhost');
