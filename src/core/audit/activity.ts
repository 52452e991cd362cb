import type { Database } from '../../platform/database/connect.ts';
import { addSeconds, DAY } from '../../platform/time.ts';
import { EVENT_TYPES } from './event-types.ts';

export const ACTIVITY_DAYS = 14;

const codesWhere = (test: (category: string) => boolean): string[] =>
  Object.values(EVENT_TYPES).flatMap(({ code, category }) => (test(category) ? [code] : []));

/** A refused silent login is how an app learns that nobody is signed in, so it is no failure here. */
export const EVENT_KINDS = {
  logins: codesWhere((category) => category === 'auth.login.success'),
  tokens: codesWhere((category) => category === 'auth.token_exchange.success'),
  failures: codesWhere((category) => category.endsWith('.fail') && category !== 'auth.silent_auth.fail'),
};

export type DayOfActivity = { day: string } & Record<keyof typeof EVENT_KINDS, number>;

const dayOf = (date: Date): string => date.toISOString().slice(0, 10);
const firstDay = (): Date => new Date(dayOf(addSeconds((1 - ACTIVITY_DAYS) * DAY)));

/** Sums the log from the last hour that was summed. Counts only grow, so a slower process cannot put back an older one. */
export async function tallyActivity(db: Database): Promise<void> {
  const { logins, tokens, failures } = EVENT_KINDS;
  const last = await db.activity.findFirst({
    where: { hour: { gte: firstDay(), lte: new Date() } },
    orderBy: { hour: 'desc' },
  });
  await db.$executeRaw`
    INSERT INTO activity AS a (hour, logins, tokens, failures)
    SELECT date_trunc('hour', date),
           coalesce(sum(times) FILTER (WHERE type = ANY (${logins})), 0),
           coalesce(sum(times) FILTER (WHERE type = ANY (${tokens})), 0),
           coalesce(sum(times) FILTER (WHERE type = ANY (${failures})), 0)
    FROM audit_events, LATERAL (SELECT coalesce((details ->> 'count')::bigint, 1) AS times) AS batch
    WHERE date >= ${last?.hour ?? firstDay()} AND type = ANY (${[...logins, ...tokens, ...failures]})
    GROUP BY 1 ORDER BY 1
    ON CONFLICT (hour) DO UPDATE
      SET logins = GREATEST(a.logins, EXCLUDED.logins), tokens = GREATEST(a.tokens, EXCLUDED.tokens),
          failures = GREATEST(a.failures, EXCLUDED.failures)`;
}

/** By UTC day, up to today. */
export async function recentActivity(db: Database): Promise<DayOfActivity[]> {
  await tallyActivity(db);
  const byDay = Map.groupBy(await db.activity.findMany({ where: { hour: { gte: firstDay() } } }), ({ hour }) =>
    dayOf(hour),
  );
  return Array.from({ length: ACTIVITY_DAYS }, (_, index) => {
    const day = dayOf(addSeconds(index * DAY, firstDay()));
    const sum = (kind: keyof typeof EVENT_KINDS): number =>
      (byDay.get(day) ?? []).reduce((total, hour) => total + Number(hour[kind]), 0);
    return { day, logins: sum('logins'), tokens: sum('tokens'), failures: sum('failures') };
  });
}
