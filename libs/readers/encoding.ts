import iconv from 'iconv-lite';
import type { Bytes } from './source.ts';
import type { Text } from './text.ts';
import { excerpt, UnreadableFile } from './unreadable.ts';

const SAVE_AS_CSV = 'Save it as "CSV UTF-8" and import that.';
const NOT_TEXT = {
  'PK\x03\x04': `an Excel workbook (.xlsx) or another ZIP archive. ${SAVE_AS_CSV}`,
  '\xd0\xcf\x11\xe0': `an Excel workbook (.xls). ${SAVE_AS_CSV}`,
  '\x1f\x8b': 'compressed with gzip. Try: gunzip -c FILE | dibs import -',
  '%PDF-': 'a PDF. Export the table as CSV.',
  PGDMP: 'a PostgreSQL dump. Export the table as CSV.',
  'SQLite format 3\0': 'an SQLite database. Export the table as CSV.',
};

/** UTF-32 comes first, because its little-endian mark begins with that of UTF-16. */
const BYTE_ORDER_MARKS = {
  '\xff\xfe\0\0': 'utf-32le',
  '\0\0\xfe\xff': 'utf-32be',
  '\xff\xfe': 'utf-16le',
  '\xfe\xff': 'utf-16be',
  '\xef\xbb\xbf': 'utf-8',
};

const UNDECODABLE = /\ufffd/;
const DECODED_BEYOND_ASCII = /[\x80-\ufffc]/;

/**
 * What other code pages look like when read as Windows-1252: an unassigned byte, a run of accented letters
 * (Cyrillic, Greek, CJK), or a sign or a capital within a word (Central European, Mac Roman).
 */
const NOT_WESTERN =
  /\ufffd|[\x80-\x9f\xa1-\uffff]{4}|[A-Za-z][¡£¥¦§¨ª¯±³¶¹º¼¾¿ƒ†‡ˆ‰][a-z]|[a-z]{2}[À-ÖØ-ÞŠŽŸ]|[A-Z]Ÿ[a-z]/;

/** Carried from one piece of text to the next, so that no match is split and its word can be shown. */
const CONTEXT_CHARACTERS = 20;

/**
 * Settles the encoding from all of the bytes: the first one that is not UTF-8 may be on the last line.
 * A byte-order mark outranks `declared`.
 */
export function decode(bytes: Bytes, declared?: string): { text: Text; notices: string[] } {
  const [first = Buffer.alloc(0)] = bytes;
  const start = first.toString('latin1');
  const lookUp = (table: Record<string, string>) =>
    Object.entries(table).find(([signature]) => start.startsWith(signature))?.[1];

  const otherFormat = lookUp(NOT_TEXT);
  if (otherFormat) throw new UnreadableFile(`This file is not CSV or JSON. It is ${otherFormat}`);

  const known = lookUp(BYTE_ORDER_MARKS) ?? declared ?? unmarkedUtf16(start);
  const encoding = known ?? 'utf-8';
  const text = textOf(bytes, encoding);
  const damage = isWellFormed(bytes, encoding) ? undefined : find(text, UNDECODABLE);
  if (!damage) return { text, notices: [] };

  if (known !== undefined || find(text, DECODED_BEYOND_ASCII)) {
    throw new UnreadableFile(
      `${damage.word} is not valid ${encoding.toUpperCase()}. The file is damaged, mixes encodings or is in another one. Mend the line, or name the encoding with --encoding.`,
      damage.line,
    );
  }
  return asWindows1252(bytes);
}

function asWindows1252(bytes: Bytes): { text: Text; notices: string[] } {
  const text = textOf(bytes, 'windows-1252');
  const odd = find(text, NOT_WESTERN);
  if (odd) {
    throw new UnreadableFile(
      `The file is not UTF-8, and as Windows-1252 it would read ${odd.word}. Name its encoding, as in --encoding windows-1251.`,
      odd.line,
    );
  }
  const sample = find(text, DECODED_BEYOND_ASCII);
  const shown = sample ? `, so line ${sample.line} has ${sample.word}` : '';
  return { text, notices: [`Read as Windows-1252${shown}. If that is wrong, pass --encoding.`] };
}

/** A file begins with ASCII, or nearly so, and in UTF-16 every second byte of that is zero. */
function unmarkedUtf16(start: string): string | undefined {
  if (/^([^\0]\0){2}/.test(start)) return 'utf-16le';
  return /^(\0[^\0]){2}/.test(start) ? 'utf-16be' : undefined;
}

/** Unicode can spell U+FFFD itself, so only a strict decoder can tell that character from damage. */
function isWellFormed(bytes: Bytes, encoding: string): boolean {
  const label = /^utf-?(8|16[lb]e)$/i.exec(encoding)?.[1];
  if (label === undefined) return false;
  const strict = new TextDecoder(`utf-${label}`, { fatal: true });
  try {
    for (const chunk of bytes) strict.decode(chunk, { stream: true });
    strict.decode();
    return true;
  } catch (error) {
    if (error instanceof TypeError || (error as NodeJS.ErrnoException).code?.startsWith('ERR_ENCODING'))
      return false;
    throw error;
  }
}

function textOf(bytes: Bytes, encoding: string): Text {
  if (!iconv.encodingExists(encoding)) {
    throw new UnreadableFile(`${excerpt(encoding)} is no encoding. Try utf-8, utf-16le or windows-1252.`);
  }
  // iconv-lite drops half a UTF-16 character in silence, and Node's own Windows-1252 table is wrong.
  const utf16 = /^utf-?(16[lb]e)$/i.exec(encoding)?.[1];
  function* pieces() {
    if (utf16 === undefined) {
      const decoder = iconv.getDecoder(encoding);
      for (const chunk of bytes) yield decoder.write(chunk);
      yield decoder.end() ?? '';
    } else {
      const decoder = new TextDecoder(`utf-${utf16}`);
      for (const chunk of bytes) yield decoder.decode(chunk, { stream: true });
      yield decoder.decode();
    }
  }
  return { [Symbol.iterator]: () => withPlainLineEnds(pieces()) };
}

function* withPlainLineEnds(pieces: Iterable<string>): Generator<string> {
  let afterReturn = false;
  for (const piece of pieces) {
    if (piece === '') continue;
    yield (afterReturn && piece.startsWith('\n') ? piece.slice(1) : piece).replace(/\r\n?/g, '\n');
    afterReturn = piece.endsWith('\r');
  }
}

function find(text: Text, pattern: RegExp): { line: number; word: string } | undefined {
  let line = 1;
  let carried = '';
  for (const piece of text) {
    const window = carried + piece;
    const at = window.search(pattern);
    const cut = at >= 0 ? at : Math.max(0, window.length - CONTEXT_CHARACTERS);
    line += window.slice(0, cut).split('\n').length - 1;
    carried = window.slice(cut);
    if (at < 0) continue;
    const before = /[^\s,;|"]*$/.exec(window.slice(Math.max(0, at - CONTEXT_CHARACTERS), at))?.[0] ?? '';
    return { line, word: excerpt(before + (carried.split(/[\n\t ,;|"]/, 1)[0] ?? '')) };
  }
  return undefined;
}
