import type { Database } from '../../platform/database/connect.ts';
import { Prisma } from '../../platform/database/generated/client.ts';
import { booleanField, caselessField, dateField, numberField, type SearchField, textField } from '../search/fields.ts';
import { boundedCount, runSearch, type Searchable, searchCondition } from '../search/search.ts';
import { BadSearch } from '../search/syntax.ts';
import type { Connection } from './connections.ts';
import { normaliseEmail } from './fields.ts';
import type { Listing } from './listing.ts';
import { findLinkedProfiles, type LinkedProfile, SHOWN_EMAIL } from './user-lookup.ts';

const { sql, raw } = Prisma;

// As they are shown, which for a user without them is by address.
const NAME = sql`COALESCE(NULLIF(name, ''), email, username, upstream_email)`;
const NICKNAME = sql`COALESCE(NULLIF(nickname, ''), split_part(COALESCE(email, username, upstream_email), '@', 1))`;
const PROVIDER = sql`(CASE WHEN strpos(user_id, '|') > 0 THEN split_part(user_id, '|', 1) ELSE 'auth0' END)`;

export const USER_SORTS = [
  'created_at',
  'updated_at',
  'last_login',
  'logins_count',
  'email',
  'username',
  'name',
  'user_id',
];

export interface UserFilter {
  q?: string;
  /** Such as `created_at:-1`. */
  sort?: string;
  /** The name of a connection that the user has come through. */
  upstream?: string;
}

/** Matches by the identity that a user's id stands for, or by one that is stored. */
function orLinked(own: SearchField, column: Prisma.Sql): SearchField {
  return (test, name) => sql`(${own(test, name)}) OR user_id IN (
    SELECT i.user_id FROM identities i JOIN connections c ON c.id = i.connection_id WHERE ${textField(column)(test, name)})`;
}

function searchable({ realms }: Connection): Searchable {
  const lowerCase = (typed: string): string => typed.toLowerCase().normalize('NFC');
  const connection = (name: string): ReturnType<typeof textField> =>
    textField(sql`(CASE ${PROVIDER} WHEN 'auth0' THEN ${name} ELSE ${PROVIDER} END)`);
  return {
    fields: {
      user_id: textField(sql`user_id`),
      email: textField(SHOWN_EMAIL, normaliseEmail),
      'email.domain': textField(sql`split_part(${SHOWN_EMAIL}, '@', 2)`, (typed) =>
        normaliseEmail(`@${typed}`).slice(1),
      ),
      username: textField(sql`username`, lowerCase),
      name: caselessField(NAME),
      nickname: caselessField(NICKNAME),
      given_name: caselessField(sql`given_name`),
      family_name: caselessField(sql`family_name`),
      phone_number: textField(sql`phone_number`),
      email_verified: booleanField(sql`(email_verified OR (email IS NULL AND upstream_verified))`),
      phone_verified: booleanField(sql`phone_verified`),
      blocked: booleanField(sql`blocked`),
      logins_count: numberField(sql`logins_count`),
      last_ip: textField(sql`last_ip`),
      last_login: dateField(sql`last_login`),
      created_at: dateField(sql`created_at`),
      updated_at: dateField(sql`updated_at`),
      'identities.provider': orLinked(textField(PROVIDER), sql`c.strategy`),
      'identities.user_id': orLinked(textField(sql`substr(user_id, strpos(user_id, '|') + 1)`), sql`i.subject`),
      'identities.connection': orLinked(
        (test, name) =>
          Prisma.join(
            realms.map((realm) => sql`(${connection(realm)(test, name)})`),
            ' OR ',
          ),
        sql`c.name`,
      ),
    },
    json: { user_metadata: sql`user_metadata`, app_metadata: sql`app_metadata` },
    unnamed: ['user_id', 'email', 'username', 'name', 'given_name', 'family_name', 'nickname', 'phone_number'],
  };
}

function orderOf({ q, sort }: UserFilter): Prisma.Sql {
  // A search by the start of an address then reads one stretch of one index, however many users there are.
  if (!sort) return q ? sql`${SHOWN_EMAIL}, user_id` : sql`created_at, user_id`;
  const [, name = '', direction] = /^(\w+):(-?1)$/.exec(sort) ?? [];
  if (!USER_SORTS.includes(name))
    throw new BadSearch(`The sort must be FIELD:1 or FIELD:-1, by ${USER_SORTS.join(', ')}.`);
  const column = { name: sql`lower(${NAME})`, email: SHOWN_EMAIL }[name] ?? raw(name);
  if (direction === '1') return sql`${column}, user_id`;
  return sql`${column} DESC ${name === 'last_login' ? sql`NULLS LAST` : Prisma.empty}, user_id DESC`;
}

/** @param paging Checkpoints go by user_id, the one thing about a user that cannot change between two pages. */
export function listUsers(
  db: Database,
  connection: Connection,
  filter: UserFilter,
  paging: 'offset' | 'checkpoint',
): Listing<LinkedProfile> {
  if (paging === 'checkpoint' && filter.sort) throw new BadSearch('A sort cannot be combined with take or from.');
  const through = filter.upstream
    ? sql`AND user_id IN (
        SELECT i.user_id FROM identities i JOIN connections c ON c.id = i.connection_id WHERE c.name = ${filter.upstream})`
    : Prisma.empty;
  const where = sql`${searchCondition(searchable(connection), filter.q)} ${through}`;
  const order = paging === 'checkpoint' ? sql`user_id` : orderOf(filter);
  return {
    async rows({ skip, take, after }) {
      const following = after ? sql`AND user_id > ${after[0]}` : Prisma.empty;
      const found = await runSearch<{ user_id: string }>(
        db,
        sql`SELECT user_id FROM users WHERE ${where} ${following} ORDER BY ${order} LIMIT ${take} OFFSET ${skip}`,
      );
      return findLinkedProfiles(
        db,
        found.map(({ user_id }) => user_id),
      );
    },
    count: (enough) => boundedCount(db, 'users', filter.q || filter.upstream ? where : undefined, enough),
    placeOf: (user) => [user.user_id],
  };
}
