// Durations are in seconds, as in OAuth. Like oidc-provider, everything reads the time from `Date`,
// never from the database, so that there is a single clock for tests to move.
export const MINUTE = 60;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export function epochSeconds(date: Date = new Date()): number {
  return Math.floor(date.getTime() / 1000);
}

export function addSeconds(seconds: number, date: Date = new Date()): Date {
  return new Date(date.getTime() + seconds * 1000);
}
