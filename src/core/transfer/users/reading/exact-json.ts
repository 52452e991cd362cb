/** JSON.parse, except that an id too long for a JavaScript number is a fault and is not rounded. */
export function parseExactly(text: string): { value: unknown } | { fault: string } {
  let isRounded = false;
  function watch(_key: string, value: unknown, { source = '' }: { source?: string } = {}): unknown {
    isRounded ||= /^-?\d{16,}$/.test(source) && source !== String(value);
    return value;
  }

  try {
    // A reviver is slow, and hardly any row needs one.
    const value: unknown = /[:,[]\s*-?\d{16}/.test(text) ? JSON.parse(text, watch) : JSON.parse(text);
    return isRounded ? { fault: 'holds a number too long to be stored exactly; put it in double quotes' } : { value };
  } catch {
    // The parser's own message quotes the text, which may hold a hash.
    return { fault: 'is not valid JSON' };
  }
}
