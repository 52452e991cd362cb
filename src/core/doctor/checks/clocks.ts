import type { Evidence, Verdict } from '../evidence.ts';
import { type Finding, fail, ok, skip, warn } from '../finding.ts';

// Half of the refresh leeway, and about as much as verifiers of tokens tolerate.
const WARN_SECONDS = 5;
const FAIL_SECONDS = 60;

export async function checkClocks({ database, discovery }: Evidence): Promise<Verdict> {
  const findings: Finding[] = [];
  if (!(database instanceof Error)) {
    const { rows } = await database.client.query<{ ms: number }>(
      'SELECT extract(epoch FROM clock_timestamp())::float8 * 1000 AS ms',
    );
    findings.push(...rows.map(({ ms }) => compare('the database', ms - Date.now())));
  }
  if (!(discovery instanceof Error)) {
    const date = Date.parse(discovery.headers.date ?? '') + 1000 * Number(discovery.headers.age ?? 0);
    // The header is rounded down to a second.
    if (date) findings.push(compare('the issuer', date + 500 - discovery.receivedAt));
  }
  return findings.length > 0 ? findings : skip('Needs the database, or an answer from the issuer.');
}

function compare(other: string, aheadMs: number): Finding {
  const seconds = Math.round(Math.abs(aheadMs) / 1000);
  if (seconds <= WARN_SECONDS) return ok(`This machine's clock agrees with that of ${other}.`);
  return (seconds > FAIL_SECONDS ? fail : warn)(
    `The clock of ${other} is ${seconds} seconds ${aheadMs > 0 ? 'ahead of' : 'behind'} this machine's.`,
    'Turn on time synchronisation (NTP) on both. Under a wrong clock, tokens expire early or are not yet valid.',
  );
}
