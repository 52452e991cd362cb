import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** A path among the files that ship with Keystead. It is the same from `src/` and from `dist/`. */
export function packagePath(relative: string): string {
  return fileURLToPath(new URL(`../../${relative}`, import.meta.url));
}

export function release(): string {
  return JSON.parse(readFileSync(packagePath('package.json'), 'utf8')).version;
}
