import { readFileSync } from 'node:fs';
import { PrismaPg } from '@prisma/adapter-pg';
import argon2 from 'argon2';
import pg from 'pg';
import {
  CALLBACK,
  clientNumbered,
  HASH_COST,
  PASSWORD,
  POOL_SIZE,
  USERS,
  userNumbered,
} from '../../harness/fixture.js';
import { PrismaClient } from './generated/index.js';

/** Creates and fills the tables of an empty database. */
export async function openDatabase(connectionString) {
  const pool = new pg.Pool({ connectionString, max: POOL_SIZE });
  await pool.query(readFileSync(new URL('schema.sql', import.meta.url), 'utf8'));
  const db = new PrismaClient({ adapter: new PrismaPg(pool) });

  const { id, secret } = clientNumbered(0);
  const metadata = {
    client_id: id,
    client_secret: secret,
    token_endpoint_auth_method: 'client_secret_post',
    grant_types: ['client_credentials', 'authorization_code', 'refresh_token', 'password'],
    redirect_uris: [CALLBACK],
  };
  await db.client.create({ data: { id, metadata } });
  const passwordHash = await argon2.hash(PASSWORD, HASH_COST);
  const users = Array.from({ length: USERS }, (_, n) => userNumbered(n));
  await db.account.createMany({ data: users.map(({ id, email, name }) => ({ id, email, name, passwordHash })) });
  await pool.query('ANALYZE "Account"');
  return db;
}
