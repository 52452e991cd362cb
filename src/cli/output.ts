export interface JsonOption {
  json?: boolean;
}

export const JSON_OPTION = ['--json', 'print JSON'] as const;

/** Users choose their own names, so what would move the cursor or turn the text around is shown as an escape. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u202A-\u202E\u2066-\u2069]/gu,
    (character) => `\\u{${character.charCodeAt(0).toString(16)}}`,
  );
}

/** Prints `data` if --json was given, and otherwise the lines for people. */
export function answer({ json }: JsonOption, data: unknown, lines: string[]): void {
  if (json) console.log(JSON.stringify(data, null, 2));
  else if (lines.length > 0) console.log(lines.map(printable).join('\n'));
}

export function warn(note: string): void {
  console.error(`warning: ${printable(note)}`);
}

/** Rows with their columns lined up. */
export function table(rows: string[][]): string[] {
  const widths = (rows[0] ?? []).map((_cell, column) =>
    rows.reduce((width, row) => Math.max(width, row[column]?.length ?? 0), 0),
  );
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}
