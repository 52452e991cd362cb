import { InvalidInput } from '../../../directory/faults.ts';
import { parseExactly } from '../reading/exact-json.ts';
import type { Draft } from './draft.ts';
import { fieldNamed } from './field-names.ts';
import { readNamedFields } from './named-fields.ts';
import { isGuarded, withoutInnerGuards } from './spreadsheet.ts';

type Cells = Record<string, string>;

const JSON_FIELDS = ['user_metadata', 'app_metadata', 'custom_password_hash', 'mfa_factors', 'factors_left_behind'];
const FLAGS = ['email_verified', 'phone_verified', 'blocked', 'enabled'];
/** How databases write a missing value. */
const NULLS = ['NULL', '\\N'];

/** Auth0 puts a single quote before every text, where Keystead puts one only where it is needed. */
export function isAuth0Row(cells: Cells): boolean {
  return Object.entries(cells).some(
    ([name, cell]) => cell.startsWith("'") && !isGuarded(cell) && ['user_id', 'email'].includes(fieldNamed(name) ?? ''),
  );
}

function parseCell(field: string, cell: string): unknown {
  const parsed = parseExactly(cell);
  if ('fault' in parsed) throw new InvalidInput([field], parsed.fault);
  return parsed.value;
}

function convert(field: string, value: unknown): unknown {
  const cell = String(value);
  if (JSON_FIELDS.includes(field) || (field === 'roles' && cell.startsWith('['))) return parseCell(field, cell);
  if (field === 'roles') return cell.split(/[,;|]/).filter((name) => name.trim());
  if (field === 'logins_count') return Number(cell.replace(/^(\d+)[.,]0$/, '$1'));
  if (field === 'user_id' && /^\d([.,]\d+)?E\+\d+$/i.test(cell))
    throw new InvalidInput([field], 'was rounded by a spreadsheet; export the file again, with this column as text');
  if (!FLAGS.includes(field)) return cell;
  if (/^(true|t|yes|y|1)$/i.test(cell)) return true;
  if (/^(false|f|no|n|0)$/i.test(cell)) return false;
  throw new InvalidInput([field], 'must be true or false, yes or no, or 1 or 0');
}

export function readCsvRow(cells: Cells): Draft {
  const isAuth0 = isAuth0Row(cells);
  const unguarded = Object.entries(cells).map(([name, written]) => {
    const cell = isAuth0 ? written : withoutInnerGuards(written);
    if (isAuth0 ? cell.startsWith("'") : isGuarded(cell)) return [name, cell.slice(1)];
    return [name, NULLS.includes(cell) ? '' : cell.trim()];
  });
  return readNamedFields(Object.fromEntries(unguarded), convert);
}
