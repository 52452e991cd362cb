// Serves the files of the single-page app. All of the login happens in app.js.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import express from 'express';

const { ISSUER, API_URL, SPA_URL } = process.env;
const sdk = createRequire(import.meta.url).resolve('@auth0/auth0-spa-js/dist/auth0-spa-js.production.esm.js');
const file = (path) => (_request, response) => response.sendFile(path, { dotfiles: 'allow' });

express()
  .get('/settings.json', (_request, response) => response.json({ domain: new URL(ISSUER).origin, api: API_URL }))
  .get('/auth0-spa-js.js', file(sdk))
  .get('/style.css', file(join(import.meta.dirname, '..', 'style.css')))
  .use(express.static(join(import.meta.dirname, 'public')))
  .listen(new URL(SPA_URL).port, 'localhost');
