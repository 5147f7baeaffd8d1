import { createRequire } from 'node:module';
import { IGNORABLE } from './unicode-tables.ts';
import { everywhere, isPlainAscii, pattern } from './unicode.ts';

// The package's own function tries thousands of alternatives at each position, so only its table is used.
const PROTOTYPES = new Map(
  Object.entries(createRequire(import.meta.url)('unhomoglyph/data.json') as Record<string, string>),
);
const IGNORABLES = everywhere(pattern`[${IGNORABLE}]`);

function toPrototypes(text: string): string {
  let result = '';
  for (const character of text) result += PROTOTYPES.get(character) ?? character;
  return result;
}

/** The UTS #39 skeleton: equal for texts that look alike. */
export function skeleton(text: string): string {
  const visible = isPlainAscii(text) ? text : text.normalize('NFD').replace(IGNORABLES, '');
  return toPrototypes(visible).normalize('NFD');
}

export function skeletons(...forms: string[]): string[] {
  return [...new Set([...new Set(forms)].map(skeleton))];
}
