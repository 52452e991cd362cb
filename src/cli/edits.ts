import type { Edit } from '../core/directory/change.ts';
import type { FieldDifference } from '../core/directory/difference.ts';

const SIGNS = { create: '+', update: '~', delete: '-' };

function show(value: unknown): string {
  if (value === undefined || value === null || value === '') return '(none)';
  return typeof value === 'string' ? value : JSON.stringify(value);
}

function describeField(name: string, difference: FieldDifference, isNew: boolean): string[] {
  if (difference === 'secret') return [`${name}: (a new secret)`];
  if (!('added' in difference))
    return [`${name}: ${isNew ? '' : `${show(difference.from)} -> `}${show(difference.to)}`];
  const { added, removed } = difference;
  return [`${name}:`, ...removed.map((item) => `  - ${show(item)}`), ...added.map((item) => `  + ${show(item)}`)];
}

/** A diff for people: + creates, ~ updates and - deletes. */
export function describeEdits(edits: Edit[]): string[] {
  return edits.flatMap(({ action, thing, name, fields }) => [
    `${SIGNS[action]} ${thing} ${name}`.trimEnd(),
    ...Object.entries(fields)
      .flatMap(([field, difference]) => describeField(field, difference, action === 'create'))
      .map((line) => `    ${line}`),
  ]);
}

export function summarise(edits: Edit[], isDryRun: boolean): string {
  if (edits.length === 0) return 'No changes.';
  const [created, updated, deleted] = Object.keys(SIGNS).map(
    (action) => edits.filter((edit) => edit.action === action).length,
  );
  return isDryRun
    ? `Would create ${created}, update ${updated} and delete ${deleted}. Nothing was changed.`
    : `Created ${created}, updated ${updated} and deleted ${deleted}.`;
}
