import { csvRows, findHeader } from './csv-rows.ts';
import { jsonEntry, jsonLines } from './json-lines.ts';
import { jsonList } from './json-list.ts';
import { peek } from './peek.ts';
import { type Entry, FileFault, MAX_ROW_LENGTH, type Source } from './source.ts';
import { textOf } from './text.ts';

/** How a file holds its users: as a JSON list, in the `users` of a JSON object, as lines of JSON, or as CSV. */
export type Layout = 'list' | 'object' | 'lines' | 'csv';

/** Both a realm and NDJSON start with a brace. */
function isJsonLines(head: string): boolean {
  const [first = '', second = ''] = head.split(/\n+/, 2);
  const entry = jsonEntry(1, first);
  if ('value' in entry) return !['realm', 'users'].some((name) => Object.hasOwn(entry.value as object, name));
  return (second.startsWith('{') || !second) && !/"(realm|users)"\s*:/.test(first);
}

/** Tells a file's layout from its content, never from its name. */
export async function recognise(source: Source): Promise<{ layout: Layout; entries: AsyncIterable<Entry> }> {
  const peeked = await peek(textOf(source), MAX_ROW_LENGTH);
  const head = peeked.head.join('');
  const start = head.trimStart();
  if (!start) throw new FileFault('The file is empty.');
  if (/^\[\s*\{[^{[]*"realm"\s*:/.test(start))
    throw new FileFault('The file is a list of Keycloak realms. Export the one to import with `kc.sh export --realm`.');
  if (start.startsWith('{')) {
    return isJsonLines(start)
      ? { layout: 'lines', entries: jsonLines(peeked.all) }
      : { layout: 'object', entries: jsonList(peeked.all) };
  }
  if (/^\[\s*([{\]"[\d]|null)/.test(start)) return { layout: 'list', entries: jsonList(peeked.all) };

  const header = findHeader(head);
  if (header) return { layout: 'csv', entries: csvRows(peeked.all, header) };
  throw new FileFault(
    'The file is neither JSON nor a CSV file with a header row that has a column named email, username or user_id.',
  );
}
