import { isDeepStrictEqual } from 'node:util';

/** Fields of these names are compared but never shown. */
const SECRET_FIELDS = ['client_secret', 'signing_secret', 'password', 'credentials'];

export type FieldDifference = { from?: unknown; to?: unknown } | { added: unknown[]; removed: unknown[] } | 'secret';

const isBlank = (value: unknown): boolean =>
  value === undefined || ['null', '""', '[]', '{}'].includes(JSON.stringify(value));

/** The fields in which two states of a thing differ. An absent state is that of a thing that does not exist. */
export function difference(before: object = {}, after: object = {}): Record<string, FieldDifference> {
  const [old, now] = [new Map(Object.entries(before)), new Map(Object.entries(after))];
  const differences = [...new Set([...old.keys(), ...now.keys()])].flatMap((name): [string, FieldDifference][] => {
    const [from, to] = [old.get(name), now.get(name)];
    if (isDeepStrictEqual(from, to) || (isBlank(from) && isBlank(to))) return [];
    if (SECRET_FIELDS.includes(name)) return [[name, 'secret']];
    return [[name, listDifference(from ?? [], to ?? []) ?? { from, to }]];
  });
  return Object.fromEntries(differences);
}

/** Undefined unless both are lists, and differ in more than their order. */
function listDifference(from: unknown, to: unknown): FieldDifference | undefined {
  if (!Array.isArray(from) || !Array.isArray(to)) return undefined;
  const onlyIn = (these: unknown[], those: unknown[]): unknown[] => {
    const others = new Set(those.map((item) => JSON.stringify(item)));
    return these.filter((item) => !others.has(JSON.stringify(item)));
  };
  const [added, removed] = [onlyIn(to, from), onlyIn(from, to)];
  return added.length + removed.length > 0 ? { added, removed } : undefined;
}

/** Whether writing `fields` would alter `row`. A write that alters nothing is skipped, and leaves no audit event. */
export function alters(row: object, fields: object): boolean {
  return !isDeepStrictEqual(row, { ...row, ...fields });
}

export function sameMembers<Member>(these: Member[], those: Member[]): boolean {
  return new Set(these).symmetricDifference(new Set(those)).size === 0;
}
