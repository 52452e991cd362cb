import { readFileSync } from 'node:fs';
import { Eta } from 'eta';
import { errorMessage, OperatorError } from '../platform/errors.ts';
import { packagePath } from '../platform/package-root.ts';
import type { Phrases } from '../platform/phrases.ts';

/** Keystead's templates, each giving way to the operator's of the same name. */
export function loadTemplates(overrides: ReadonlyMap<string, string>): Eta {
  const eta = new Eta({ views: packagePath('views'), cache: true });
  const byPath = new Map([...overrides].map(([name, text]) => [packagePath(`views/${name}.eta`), text]));
  eta.readFile = (path) => byPath.get(path) ?? readFileSync(path, 'utf8');
  for (const [name, text] of overrides) {
    try {
      eta.compile(text);
    } catch (error) {
      const cause = errorMessage(error).split('\n').filter(Boolean).slice(0, 2).join(' ');
      throw new OperatorError(`${name}.eta in VIEWS_DIR is not a valid template: ${cause}`);
    }
  }
  return eta;
}

const ENTITIES = new Map(Object.entries({ '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;', "'": '&#39;' }));
const CHARACTERS = new Map([...ENTITIES].map(([character, entity]) => [entity, character]));

/** Puts the operator's words in place of each piece of text between two tags. They are text too, never markup. */
export function reword(html: string, phrases: Phrases): string {
  if (phrases.isEmpty) return html;
  return html.replace(/(?<=>)[^<>]+(?=<)/g, (piece) => {
    const escaped = piece.trim();
    const text = escaped.replace(/\s+/g, ' ').replace(/&[#\w]{2,4};/g, (entity) => CHARACTERS.get(entity) ?? entity);
    const said = text && phrases.say(text);
    return said === text
      ? piece
      : piece.replace(escaped, () => said.replace(/[&<>"']/g, (character) => ENTITIES.get(character) ?? ''));
  });
}
