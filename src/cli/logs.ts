import type { Command } from 'commander';
import { listLog } from '../core/audit/log.ts';
import { wholeNumber } from './everyday.ts';
import { answer, JSON_OPTION, type JsonOption, table } from './output.ts';
import { inSession } from './session.ts';

export function define(command: Command): void {
  command
    .argument('[search]', 'such as "type:fp AND user_name:ann@example.com"')
    .option('--limit <count>', 'how many of the newest to show', wholeNumber, 50)
    .option(...JSON_OPTION)
    .action((q: string | undefined, options: JsonOption & { limit: number }) =>
      inSession(async ({ db }) => {
        const entries = (await listLog(db, { q }, 'newest').rows({ skip: 0, take: options.limit })).reverse();
        const rows = entries.map(
          ({ date, type, actor, user_name, user_id, client_name, ip = '', description, details }) => [
            date,
            type,
            actor ?? user_name ?? user_id ?? client_name ?? '',
            ip,
            details?.count ? `${description} (${details.count} times)` : description,
          ],
        );
        answer(options, entries, table([['WHEN', 'TYPE', 'WHO', 'FROM', 'WHAT'], ...rows]));
      }),
    );
}
