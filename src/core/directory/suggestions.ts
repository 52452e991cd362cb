import { closest, distance } from 'fastest-levenshtein';

/** The one of `names` that `given` is likely a misspelling of. */
export function suggest(given: string, names: string[]): string | undefined {
  if (names.length === 0) return undefined;
  const plain = (name: string): string => name.slice(0, 100).toLowerCase().replace(/[_-]/g, '');
  const nearest = closest(plain(given), names.map(plain));
  // Up to three slips, but fewer in a short name, where three would make it any other.
  const isNear = distance(plain(given), nearest) <= Math.min(3, Math.ceil(nearest.length / 4));
  return isNear ? names.find((name) => plain(name) === nearest) : undefined;
}

/** The end of a message about an unknown name. */
export function didYouMean(given: string, names: string[]): string {
  const suggestion = suggest(given, names);
  return suggestion ? `; did you mean ${suggestion}?` : '';
}
