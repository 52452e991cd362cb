import { OperatorError } from './errors.ts';

const PLACEHOLDER = /\{(\w+)\}/g;
/** With more, or with longer texts, matching could take a long time. */
const MAX_PLACEHOLDERS = 2;
const MAX_TEXT_LENGTH = 1000;

const namesIn = (text: string): string[] => [...text.matchAll(PLACEHOLDER)].map(([, name = '']) => name);

/** An operator's own words for Keystead's. `{name}` stands for the part of a text that varies. */
export class Phrases {
  readonly #exact = new Map<string, string>();
  readonly #patterns: { pattern: RegExp; names: string[]; replacement: string }[] = [];

  constructor(
    replacements: Record<string, string> = {},
    readonly language = 'en',
  ) {
    for (const [original, replacement] of Object.entries(replacements)) {
      const names = namesIn(original);
      if (names.length > MAX_PLACEHOLDERS)
        throw new OperatorError(`"${original}" has more than ${MAX_PLACEHOLDERS} placeholders.`);
      const stray = namesIn(replacement).find((name) => !names.includes(name));
      if (stray) throw new OperatorError(`"${replacement}" has {${stray}}, which "${original}" has not.`);
      const source = original
        .split(/\{\w+\}/)
        .map((part) => RegExp.escape(part))
        .join('(.+?)');
      if (names.length > 0) this.#patterns.push({ pattern: new RegExp(`^${source}$`), names, replacement });
      else this.#exact.set(original, replacement);
    }
  }

  get isEmpty(): boolean {
    return this.#exact.size + this.#patterns.length === 0;
  }

  say(text: string): string {
    const exact = this.#exact.get(text);
    if (exact !== undefined || text.length > MAX_TEXT_LENGTH) return exact ?? text;
    for (const { pattern, names, replacement } of this.#patterns) {
      const match = pattern.exec(text);
      if (match)
        return replacement.replace(PLACEHOLDER, (_whole, name: string) => match[names.indexOf(name) + 1] ?? '');
    }
    return text;
  }
}
