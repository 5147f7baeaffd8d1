import { accept, refuse, type Normalized } from './key.ts';
import { isLongerThan } from './unicode.ts';

/** What OpenID Connect allows a `sub`. Counted on the key. */
export const MAX_EXACT_CHARACTERS = 255;

export function exactKey(value: string): Normalized<string> {
  if (/\p{Cc}/u.test(value)) return refuse('Remove line breaks, tabs and other control characters.');
  const normalized = value.normalize('NFC');
  if (isLongerThan(MAX_EXACT_CHARACTERS, normalized)) {
    return refuse(`Use at most ${MAX_EXACT_CHARACTERS} characters.`);
  }
  return accept(value, normalized);
}
