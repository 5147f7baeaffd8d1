import { accept, type KeyOptions, type Normalized } from './key.ts';
import { skeleton } from './skeleton.ts';
import { fold } from './unicode.ts';

/** In these scripts a word is still read without its marks. In Thai or Hindi it would be another word. */
const OPTIONAL_MARKS = /(?<=[\p{sc=Latn}\p{sc=Grek}\p{sc=Cyrl}\p{sc=Hebr}\p{sc=Arab}\p{ASCII}])\p{Mn}+/gu;
/** The skeleton spells `ø` as `o` under a stroke. It also spells some Arabic letters with marks, which must stay. */
const STROKES_AND_HOOKS = /(?<=[\p{sc=Latn}\p{sc=Grek}\p{sc=Cyrl}])\p{Mn}+/gu;
const SEPARATORS = /[\s._\p{Pd}'’·・]/gu;
/** Thai and Lao draw a ring and a tone mark alike, whichever was typed first. */
const RING_THEN_TONE = /([\u0e4d\u0ecd])([\u0e48-\u0e4b\u0ec8-\u0ecb])/g;

/**
 * Each doubtful stroke doubles a key's forms, and every form costs a lock and an index entry. Strokes beyond this many
 * are all read alike.
 */
const MAX_SEPARATE_STROKES = 4;

const unaccented = (text: string): string =>
  text.normalize('NFKD').replace(OPTIONAL_MARKS, '').replace(RING_THEN_TONE, '$2$1');

/** The skeleton keeps case, and reads `0` as a capital, so it is taken again after folding. */
const outline = (text: string): string =>
  skeleton(fold(skeleton(text)))
    .replace(STROKES_AND_HOOKS, '')
    .replaceAll('w', 'vv');

/**
 * The ways to read the upright strokes that are out of place, each as `i` and as `l`: a `1`, an `I` that comes first or
 * among small letters, and an `l` among capitals. The others are what they seem, which keeps `maria` from `marla`.
 */
function readings(text: string): string[] {
  const inCapitals = /\p{Lu}/u.test(text) && !/(?!l)\p{Ll}/u.test(text);
  const doubtful = inCapitals ? (text.includes('l') ? /[1Il]/ : /1|^I/) : /[1I]/;
  const [start = '', ...rest] = text.split(doubtful).map((piece) => piece.replaceAll('I', 'i'));
  const separate = rest.slice(0, MAX_SEPARATE_STROKES).map((piece) => [piece]);
  const groups =
    rest.length > MAX_SEPARATE_STROKES ? [...separate, rest.slice(MAX_SEPARATE_STROKES)] : separate;
  return groups.reduce(
    (heads, pieces) => heads.flatMap((head) => ['i', 'l'].map((stroke) => [head, ...pieces].join(stroke))),
    [start],
  );
}

/** Forms that a username or a name shares with its disguises in case, accents, separators and digits. */
export function strictNameForms(typed: string): string[] {
  const bare = unaccented(typed.replace(SEPARATORS, '')).replace(SEPARATORS, '');
  // A capital may look like another letter than its small form does: Greek `Ν` is `N`, and `ν` is `v`.
  const spellings = new Set(readings(bare).flatMap((reading) => [reading, fold(reading)]));
  return [...spellings].map(outline).filter((form) => form !== '');
}

export function withStrictForms(outcome: Normalized<string>, options: KeyOptions): Normalized<string> {
  if (!outcome.ok || options.likeness !== 'strict') return outcome;
  const { value, normalized, likeness } = outcome.key;
  return accept(value, normalized, [...likeness, ...strictNameForms(value), ...strictNameForms(normalized)]);
}

/** Separators stay: at most domains `j.doe` and `jdoe` are two people. */
export const strictEmailForm = (address: string): string => outline(unaccented(address));

/** Argentina dials a mobile with a 9 from abroad and without it at home. Brazil put a 9 before its mobiles' numbers. */
export const strictPhoneForm = (e164: string): string =>
  e164.replace(/^\+549/, '+54').replace(/^(\+55\d\d)9(?=[6-9]\d{7}$)/, '$1');
