import { accept, refuse, type KeyOptions, type Normalized } from './key.ts';
import { skeletons } from './skeleton.ts';
import { withStrictForms } from './strict-likeness.ts';
import {
  BLANK,
  EMOJI,
  FREEFORM,
  JOINS_NEXT,
  JOINS_PREVIOUS,
  JOINS_THROUGH,
  VIRAMA,
} from './unicode-tables.ts';
import { ARABIC_NON_JOINERS, everywhere, fold, isLongerThan, isPlainAscii, pattern } from './unicode.ts';

/** Room for a long title or company name. Counted on the key. */
export const MAX_NAME_CHARACTERS = 200;
/** RFC 8264 section 7: apply the rules once, then up to three more times until nothing changes. */
const MAX_PASSES = 4;

/** Digits, `#` and `*` count as emoji too, for their keycaps, but they never join. */
const PICTURE = String.raw`(?!\p{ASCII})[${EMOJI}]`;
const EMOJI_SELECTORS = everywhere(pattern`(?<=[${EMOJI}])[\ufe0e\ufe0f]`);
const EMOJI_JOINERS = everywhere(pattern`(?<=${PICTURE})\u200d(?=${PICTURE})`);

/** Invisible characters that change how their neighbours are drawn, so they stay in the key. */
const MEANINGFUL_INVISIBLES = everywhere(
  pattern`${[
    // RFC 5892 A.1 and A.2: joiners in Indic and cursive scripts.
    String.raw`(?<=[${VIRAMA}])[\u200c\u200d]`,
    String.raw`\u200c(?<=[${JOINS_NEXT}][${JOINS_THROUGH}]*.)(?=[${JOINS_THROUGH}]*[${JOINS_PREVIOUS}])`,
    // The tags that spell the flags of England, Scotland and Wales.
    String.raw`(?<=\u{1f3f4})\u{e0067}\u{e0062}[\u{e0061}-\u{e007a}]{3}\u{e007f}`,
  ].join('|')}`,
);

const STRAY_NON_JOINERS = everywhere(pattern`(${MEANINGFUL_INVISIBLES.source})|${ARABIC_NON_JOINERS.source}`);

/** NFKC turns a Korean letter that stands alone, as in "ㅎㅎ", into a piece of a syllable, which PRECIS refuses. */
const SYLLABLE_PIECES = /[\u1100-\u11ff]/g;
const LONE_LETTERS = new Map(
  Array.from(
    'ㄱㄲㄳㄴㄵㄶㄷㄸㄹㄺㄻㄼㄽㄾㄿㅀㅁㅂㅃㅄㅅㅆㅇㅈㅉㅊㅋㅌㅍㅎㅏㅐㅑㅒㅓㅔㅕㅖㅗㅘㅙㅚㅛㅜㅝㅞㅟㅠㅡㅢㅣㆍ',
    (letter) => [letter.normalize('NFKC'), letter],
  ),
);

/** RFC 5892 A.3 to A.9: characters that are valid only among certain others. Chinese parts a name with a middle dot. */
const OUT_OF_CONTEXT = [
  /^(?!.*[\p{sc=Han}\p{sc=Hira}\p{sc=Kana}\p{sc=Hang}]).*(?:(?<!l)\u00b7|\u00b7(?!l))/u,
  /\u0375(?!\p{Script=Greek})/u,
  /(?<!\p{Script=Hebrew})[\u05f3\u05f4]/u,
  /^(?!.*[\p{Script=Hiragana}\p{Script=Katakana}\p{Script=Han}]).*\u30fb/u,
  /^(?=.*[\u0660-\u0669]).*[\u06f0-\u06f9]/,
];

const ALLOWED = pattern`^[${FREEFORM}]*$`;
const BLANKS = everywhere(pattern`[${BLANK}]`);

const squeeze = (text: string): string => text.replace(/\p{Zs}+/gu, ' ').replace(/^ | $/g, '');
const asSeen = (text: string): string => squeeze(text.replace(BLANKS, ' '));

/** NFKC can uncover capitals (™) and spaces (¨), so one pass is not enough. */
function settle(text: string, passes = MAX_PASSES): string | undefined {
  const next = fold(squeeze(text)).normalize('NFKC');
  if (next === text) return text;
  return passes > 1 ? settle(next, passes - 1) : undefined;
}

function toKey(value: string): string | undefined {
  const visible = value.replace(EMOJI_SELECTORS, '').replace(EMOJI_JOINERS, '');
  const settled = settle(visible)?.replace(STRAY_NON_JOINERS, '$1');
  const key = settled && settle(settled);
  const typedPieces = value.normalize('NFC').search(SYLLABLE_PIECES) >= 0;
  return typedPieces ? key : key?.replace(SYLLABLE_PIECES, (piece) => LONE_LETTERS.get(piece) ?? piece);
}

/** PRECIS Nickname (RFC 8266) with case folding, widened to emoji and to how people type their names. */
export function internationalNameKey(value: string): Normalized<string> {
  const normalized = toKey(value);
  if (normalized === undefined || !ALLOWED.test(normalized.replace(MEANINGFUL_INVISIBLES, ''))) {
    return refuse('Remove line breaks and other control, invisible or special-purpose characters.');
  }
  if (isLongerThan(MAX_NAME_CHARACTERS, normalized)) {
    return refuse(`Use at most ${MAX_NAME_CHARACTERS} characters.`);
  }
  if (OUT_OF_CONTEXT.some((rule) => rule.test(normalized))) {
    return refuse('Remove middle dots, marks or digits that belong to another script.');
  }
  if (asSeen(normalized) === '') return refuse('Enter a name with at least one visible character.');
  return accept(value, normalized, skeletons(asSeen(value), asSeen(normalized)));
}

function standardKey(value: string): Normalized<string> {
  if (value.length > MAX_NAME_CHARACTERS || !isPlainAscii(value)) return internationalNameKey(value);
  const typed = squeeze(value);
  const normalized = typed.toLowerCase();
  return accept(value, normalized, skeletons(typed, normalized));
}

export function nameKey(value: string, options: KeyOptions = {}): Normalized<string> {
  return withStrictForms(standardKey(value), options);
}
