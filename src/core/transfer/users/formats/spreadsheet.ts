/** What a spreadsheet would run as a formula, and what would otherwise not be read back as it was written. */
const NEEDS_GUARD = /^([\s"]*[=+\-@＝＋－＠]|['\s]|(NULL|\\N)$)/;

/** Where a spreadsheet splits at semicolons or tabs it ignores our double quotes, and any of these starts a cell. */
const INNER_FORMULA = /(?<=[;\t\r\n])(?='*[ "]*[=+\-@＝＋－＠])/g;
const INNER_GUARD = /(?<=[;\t\r\n])'(?='*[ "]*[=+\-@＝＋－＠])/g;

/** A leading single quote makes a spreadsheet take a cell as text. */
export function guard(text: string): string {
  return (NEEDS_GUARD.test(text) ? "'" : '') + text.replace(INNER_FORMULA, "'");
}

export function withoutInnerGuards(cell: string): string {
  return cell.replace(INNER_GUARD, '');
}

/** Any other leading quote is part of the value, as in the surname 't Hart. */
export function isGuarded(cell: string): boolean {
  return cell.startsWith("'") && NEEDS_GUARD.test(cell.slice(1));
}
