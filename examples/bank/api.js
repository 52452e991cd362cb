// The bank's API. It knows nothing of second factors: Keystead issues transfer:funds only after one.
import express from 'express';
import { auth, requiredScopes } from 'express-oauth2-jwt-bearer';

const OPENING_BALANCE = 1000;
const balances = new Map();
const balanceOf = ({ payload }) => balances.get(payload.sub) ?? OPENING_BALANCE;

export const api = express.Router();
api.use(auth({ issuerBaseURL: process.env.ISSUER, audience: 'https://bank.example.com' }));

api.get('/balance', requiredScopes('view:balance'), (request, response) => {
  const { scope, amr } = request.auth.payload;
  response.json({ balance: balanceOf(request.auth), scope, amr });
});

api.post('/transfers', requiredScopes('transfer:funds'), express.json(), (request, response) => {
  const { amount } = request.body;
  if (!Number.isInteger(amount) || amount < 1 || amount > balanceOf(request.auth)) return response.sendStatus(400);
  balances.set(request.auth.payload.sub, balanceOf(request.auth) - amount);
  return response.sendStatus(201);
});
