import { expect } from 'vitest';
import { query } from '../../support/database.ts';
import { userPath } from '../../support/management.ts';
import { APP } from './site.ts';

const outcome = ({ status, body }) => `${status} ${body?.error ?? 'ok'}`;

async function expectAll(what, entries, look, expected) {
  expect.soft(entries.length, `entries for: ${what}`).toBeGreaterThan(0);
  const found = [];
  for (let from = 0; from < entries.length; from += 8)
    found.push(...(await Promise.all(entries.slice(from, from + 8).map(look))));
  expect
    .soft(
      found.filter((one) => one !== expected),
      what,
    )
    .toEqual([]);
}

/** Every write that a server has acknowledged. One whose answer was lost may have happened or not. */
export class Ledger {
  users = [];
  /** For each login that is kept alive, its refresh tokens, the newest last. */
  families = [];
  spentCodes = [];
  /** The refresh tokens that codes were exchanged for, and that nobody has tried to revoke. */
  issued = [];
  revoked = [];

  /** In this order, since a replay revokes a family and would so hide a revocation that was lost. */
  async check(site, databaseUrl) {
    const refresh = async (token) => outcome(await site.refresh(APP, token));
    const read = async (user) => (await site.manager.call('GET', userPath(user))).body.email === user.email;
    await expectAll('a user that was created exists', this.users, read, true);
    await expectAll('a revoked token is refused', this.revoked, refresh, '400 invalid_grant');
    const newest = this.families.map((tokens) => tokens.at(-1));
    await expectAll('a token that was handed out works', [...this.issued, ...newest], refresh, '200 ok');

    // The clocks of other processes cannot be moved past the leeway, so the tokens are aged instead.
    await query(databaseUrl, `UPDATE refresh_tokens SET spent_at = spent_at - interval '1 hour'`);
    const spent = this.families.flatMap((tokens) => tokens.slice(0, -1));
    const isActive = async (token) => (await site.introspect(APP, token)).active;
    await expectAll('a rotated token is inactive', spent, isActive, false);
    const lastSpent = this.families.map((tokens) => tokens.at(-2));
    await expectAll('a rotated token is refused', lastSpent, refresh, '400 invalid_grant');
    const exchange = async (code) => outcome(await site.exchange(code));
    await expectAll('a spent code is refused', this.spentCodes, exchange, '400 invalid_grant');
  }
}
