import { jsonEntry } from './json-lines.ts';
import { type Entry, FileFault, MAX_ROW_LENGTH } from './source.ts';

const LIST_NAME = 'users';

/**
 * Finds where each item of one list starts and ends, and leaves the rest to JSON.parse. The list is the whole document,
 * or its `users`. Streaming parsers give no line numbers, and hold a whole string or item however long it is.
 */
class ListScanner {
  #line = 1;
  #depth = 0;
  #isInString = false;
  #isEscaped = false;
  #hasEnded = false;
  /** The start of the latest string of the outermost object. Just before a list, that is the list's name. */
  #name = '';
  /** The depth of the list's items, while inside it. */
  #listDepth: number | undefined;
  #hasFoundList = false;
  #item: { line: number; text: string } | undefined;

  *scan(chunk: string): Generator<Entry> {
    let itemStart = 0;
    for (let at = 0; at < chunk.length; at++) {
      const character = chunk.charAt(at);
      if (this.#isInString) {
        this.#readString(character);
      } else if (character === '\n') {
        this.#line++;
      } else if (character !== ' ' && character !== '\t') {
        if (this.#depth === this.#listDepth) {
          const endsItem = character === ',' || character === ']';
          if (this.#item && endsItem) {
            yield jsonEntry(this.#item.line, this.#item.text + chunk.slice(itemStart, at));
            this.#item = undefined;
          } else if (!this.#item && !endsItem) {
            this.#item = { line: this.#line, text: '' };
            itemStart = at;
          }
        }
        this.#readStructure(character);
      }
    }
    if (this.#item && this.#item.text.length <= MAX_ROW_LENGTH) this.#item.text += chunk.slice(itemStart);
  }

  finish(): void {
    if (!this.#hasEnded) {
      const inside = this.#item ? `, inside the user that starts on line ${this.#item.line}` : '';
      throw new FileFault(
        `The JSON breaks off at line ${this.#line}${inside}. The file is cut short or lacks a bracket.`,
      );
    }
    if (!this.#hasFoundList) {
      throw new FileFault(
        'The JSON object has no list named "users". Keycloak writes users only when `kc.sh export` is run, and may put ' +
          'them in files named <realm>-users-0.json and so on. Other JSON must be a list, or have one user on each line.',
      );
    }
  }

  #readString(character: string): void {
    if (character === '\n') throw new FileFault(`The JSON on line ${this.#line} lacks a double quote.`);
    if (this.#isEscaped) this.#isEscaped = false;
    else if (character === '\\') this.#isEscaped = true;
    else if (character === '"') this.#isInString = false;
    if (this.#isInString && this.#depth === 1 && this.#name.length <= LIST_NAME.length) this.#name += character;
  }

  #readStructure(character: string): void {
    if (this.#hasEnded) {
      throw new FileFault(
        `The JSON has ended, yet line ${this.#line} goes on. Put the users in one list, or each on one line.`,
      );
    }
    if (character === '"') {
      this.#isInString = true;
      this.#name = '';
    } else if (character === '[' || character === '{') {
      const isNamed = this.#depth === 1 && this.#name === LIST_NAME;
      if (character === '[' && this.#listDepth === undefined && (this.#depth === 0 || isNamed)) {
        this.#listDepth = this.#depth + 1;
        this.#hasFoundList = true;
      }
      this.#depth++;
    } else if (character === ']' || character === '}') {
      if (this.#depth === this.#listDepth) {
        if (character === '}') throw new FileFault(`The JSON has a } too many, on line ${this.#line} or before it.`);
        this.#listDepth = undefined;
      }
      this.#hasEnded = --this.#depth === 0;
    }
  }
}

export async function* jsonList(chunks: AsyncIterable<string>): AsyncGenerator<Entry> {
  const scanner = new ListScanner();
  for await (const chunk of chunks) yield* scanner.scan(chunk);
  scanner.finish();
}
