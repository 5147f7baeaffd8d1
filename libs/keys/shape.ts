import type { Key, KeyOptions, KeyRules } from './key.ts';

/** UTS #39 section 5.4: no writing needs more on one letter, and more are drawn over the lines around it. */
const PILE_OF_MARKS = /(?<=\p{Mn}{4})\p{Mn}+/gu;
const MARK_ON_NOTHING = /(?<=^|[._-])\p{M}+/gu;
const STRAY_SEPARATOR = /^[._-]|[._-]$|[._-]{2}/;

function usernameFlaw(name: string, strict: boolean): string | undefined {
  if (!/[\p{L}\p{N}]/u.test(name)) return 'Use at least one letter or digit.';
  if (name.match(MARK_ON_NOTHING)) return 'Put each accent on a letter.';
  if (name.normalize('NFD').match(PILE_OF_MARKS)) return 'Put at most 4 accents on one letter.';
  if (strict && STRAY_SEPARATOR.test(name)) {
    return 'Use dots, underscores and hyphens only between letters or digits, one at a time.';
  }
  return undefined;
}

/** Tidies a name, so that it would be fit to claim with a number added. For suggestions. */
export function tidyUsername(name: string, { likeness }: KeyOptions): string {
  const tidy = name.normalize('NFD').replace(MARK_ON_NOTHING, '').replace(PILE_OF_MARKS, '').normalize('NFC');
  return likeness === 'strict' ? tidy.replace(/(?<=^|[._-])[._-]/g, '') : tidy;
}

/**
 * Why nobody may newly claim this key, if so. It is no part of `normalize`, so that whoever has such a key already can
 * still be found, imported and rekeyed.
 */
export function shapeFlaw({ kind, likeness, length }: KeyRules, { normalized }: Key): string | undefined {
  const { min = 1, max = Infinity } = length ?? {};
  const characters = Array.from(normalized).length;
  if (characters < min) return `Use at least ${min} characters.`;
  if (characters > max) return `Use at most ${max} characters.`;
  return kind === 'username' ? usernameFlaw(normalized, likeness === 'strict') : undefined;
}
