import { accept, refuse, type KeyOptions, type Normalized } from './key.ts';
import { skeletons } from './skeleton.ts';
import { withStrictForms } from './strict-likeness.ts';
import {
  ANY_SCRIPT,
  BIDI_ARABIC_NUMBER,
  BIDI_EUROPEAN_NUMBER,
  BIDI_MARK,
  BIDI_NEUTRAL,
  BIDI_RTL,
  LETTER_OR_DIGIT,
  SCRIPTS,
} from './unicode-tables.ts';
import { ARABIC_NON_JOINERS, fold, isLongerThan, pattern } from './unicode.ts';

/** Room for any handle, and short enough to show whole. Counted on the key. */
export const MAX_USERNAME_CHARACTERS = 64;

const PLAIN = /^[\w.-]+$/;
const SEPARATORS = String.raw`._\-`;
const ALLOWED = pattern`^[${LETTER_OR_DIGIT}${SEPARATORS}]+$`;
/** Stops short of half-width Hangul, which maps to letters that PRECIS refuses anyway. */
const WIDE_OR_NARROW = /[\uff01-\uff9f]/g;
/** Letters of Thai, Lao and Kazakh that have a key on the keyboard, and that PRECIS allows only as their two parts. */
const TWO_IN_ONE = /[\u0e33\u0eb3\u0edc\u0edd\u0675-\u0678]/g;
/** The vowel AM is a ring and a stroke. Somebody who types the two apart often puts the tone mark between them. */
const TONE_THEN_AM = /([\u0e48-\u0e4b\u0ec8-\u0ecb])([\u0e33\u0eb3])/g;
/** Sinhala needs a joiner for everyday syllables, such as the "Sri" of Sri Lanka. */
const SINHALA_JOINERS = /(?<=\u0dca)\u200d/g;

const { Latin, Han, Hiragana, Katakana, Bopomofo, Hangul } = SCRIPTS;
/** UTS #39 Highly Restrictive: one script, or Latin with the scripts of Japanese, Chinese or Korean. */
const WRITING_SYSTEMS = [
  Latin + Han + Hiragana + Katakana,
  Latin + Han + Bopomofo,
  Latin + Han + Hangul,
  ...Object.values(SCRIPTS),
].map((letters) => pattern`^[${letters}${ANY_SCRIPT}${SEPARATORS}]+$`);

const BIDI_NUMBER = BIDI_ARABIC_NUMBER + BIDI_EUROPEAN_NUMBER;
const HAS_RTL = pattern`[${BIDI_RTL}${BIDI_ARABIC_NUMBER}]`;
const RTL_TEXT = pattern`^[${BIDI_RTL}][${BIDI_RTL}${BIDI_NUMBER}${BIDI_MARK}${BIDI_NEUTRAL}${SEPARATORS}]*$`;
const RTL_END = pattern`[${BIDI_RTL}${BIDI_NUMBER}][${BIDI_MARK}]*$`;
const HAS_ARABIC_NUMBER = pattern`[${BIDI_ARABIC_NUMBER}]`;
const HAS_EUROPEAN_NUMBER = pattern`[${BIDI_EUROPEAN_NUMBER}]`;

/** RFC 5893 section 2. It also keeps the two sets of Arabic-Indic digits apart, as PRECIS asks. */
function followsBidiRule(text: string): boolean {
  if (!HAS_RTL.test(text)) return true;
  const mixesDigits = HAS_ARABIC_NUMBER.test(text) && HAS_EUROPEAN_NUMBER.test(text);
  return RTL_TEXT.test(text) && RTL_END.test(text) && !mixesDigits;
}

const decompose = (character: string): string => character.normalize('NFKC');

function inPlainLetters(text: string): string {
  return text
    .replace(WIDE_OR_NARROW, decompose)
    .replace(TWO_IN_ONE, decompose)
    .replace(ARABIC_NON_JOINERS, '')
    .replace(SINHALA_JOINERS, '');
}

const withToneInsideAm = (text: string): string =>
  text.replace(TONE_THEN_AM, (_, tone: string, am: string) => Array.from(decompose(am)).join(tone));

/** PRECIS UsernameCaseMapped (RFC 8265) with case folding, narrowed to names that can be told apart. */
export function internationalUsernameKey(value: string): Normalized<string> {
  const typed = inPlainLetters(value);
  const normalized = fold(typed);
  if (isLongerThan(MAX_USERNAME_CHARACTERS, normalized)) {
    return refuse(`Use at most ${MAX_USERNAME_CHARACTERS} characters.`);
  }
  if (!ALLOWED.test(normalized)) return refuse('Use only letters, digits, dots, underscores and hyphens.');
  if (!WRITING_SYSTEMS.some((system) => system.test(normalized))) {
    return refuse('Use letters from one alphabet only.');
  }
  if (!followsBidiRule(normalized)) {
    return refuse(
      'Start a right-to-left name with a letter, end it with a letter or digit, and use one kind of digits.',
    );
  }
  return accept(value, normalized, skeletons(typed, normalized, inPlainLetters(withToneInsideAm(value))));
}

function standardKey(value: string): Normalized<string> {
  if (value.length > MAX_USERNAME_CHARACTERS || !PLAIN.test(value)) return internationalUsernameKey(value);
  const normalized = value.toLowerCase();
  return accept(value, normalized, skeletons(value, normalized));
}

export function usernameKey(value: string, options: KeyOptions = {}): Normalized<string> {
  return withStrictForms(standardKey(value), options);
}
