/** How a list of roles or permissions is to change. */
export type Adjustment = 'set' | 'add' | 'remove';

export function adjust<Member>(held: Member[], how: Adjustment, given: Member[]): Member[] {
  if (how === 'set') return [...new Set(given)];
  return [...(how === 'add' ? new Set([...held, ...given]) : new Set(held).difference(new Set(given)))];
}

/** What is gained or lost. */
export function moved<Member>(held: Member[], wanted: Member[]): Member[] {
  return [...new Set(held).symmetricDifference(new Set(wanted))];
}
