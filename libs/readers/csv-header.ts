import type { Columns } from './columns.ts';
import { csvRecords, type CsvRecord, type Dialect } from './csv-records.ts';
import type { Product } from './products.ts';
import { foldName, isKey } from './targets.ts';
import type { Text } from './text.ts';
import { excerpt, UnreadableFile } from './unreadable.ts';

export const DELIMITERS = [',', ';', '\t', '|'];

/** How far down the header is looked for. Titles and notes above a table take a few lines. */
const SAMPLE_RECORDS = 50;

/** In a file of one column, only its position tells a title from a value. */
const MAX_TITLE_LINES = 3;

/** Text in which people keep users too. No header row would make a table of it. */
const OTHER_FORMATS = {
  LDIF: /^dn::? ?\S.*\n(?: .*\n)*[\w;-]+:/im,
  'XML or HTML': /^\s*<[?!a-z]/i,
  vCard: /^BEGIN:VCARD$/im,
  'an SQL dump': /^(?:INSERT INTO|CREATE TABLE) |^COPY .* FROM stdin/im,
};

export interface Header {
  line: number;
  delimiter: string;
  names: string[];
  /** The most cells in a row. It exceeds the names where every row ends in a delimiter. */
  maxCells: number;
  /** The first line above the header that has text, if any has. */
  title: CsvRecord | undefined;
}

interface Candidate {
  delimiter: string;
  record: CsvRecord;
  sample: CsvRecord[];
  /** How many of its cells name a key, the id or the scope. */
  matches: number;
}

/** Finds the delimiter and the header together: the right pair is the one that names a key type. */
export function findHeader(text: Text, columns: Columns, declared?: string): Header {
  const [start = ''] = text;
  const hint = hintIn(text);
  const given = declared === undefined ? hint : parseDelimiter(declared);
  const samples = (given === undefined ? DELIMITERS : [given]).map((delimiter) => ({
    delimiter,
    sample: sampleOf(text, delimiter).slice(hint === undefined ? 0 : 1),
  }));

  const candidates = samples
    .flatMap(({ delimiter, sample }) =>
      sample.flatMap((record) => {
        const targets = record.cells.flatMap((name) => columns.targetsOf(name));
        const namesKey = targets.some(isKey);
        return namesKey ? [{ delimiter, record, sample, matches: targets.length }] : [];
      }),
    )
    .sort(
      (a, b) =>
        a.record.line - b.record.line ||
        b.matches - a.matches ||
        b.record.cells.length - a.record.cells.length,
    );

  const best = candidates.find((one) => !candidates.some((other) => isTitleOf(one, other)));
  if (!best || hasTableAbove(best)) throw otherFormat(start) ?? noHeader(samples[0]?.sample ?? [], columns);

  const { record, delimiter, sample } = best;
  const rival = candidates.find(
    (other) => other !== best && other.record.line === record.line && other.matches === best.matches,
  );
  if (rival && filled(rival.record) > 1 && filled(record) > 1) {
    const both = `${excerpt(delimiter)} or ${excerpt(rival.delimiter)}`;
    throw new UnreadableFile(`The delimiter could be ${both}. Name it with --delimiter.`, record.line);
  }

  const widths = sample
    .filter((row) => row.line > record.line && filled(row) > 0)
    .map((row) => row.cells.length);
  return {
    line: record.line,
    delimiter,
    names: record.cells
      .slice(0, record.cells.findLastIndex((name) => name.trim() !== '') + 1)
      .map((name) => name.trim()),
    maxCells: Math.max(record.cells.length, widths.length > 1 ? Math.min(...widths) : 0),
    title: above(best)[0],
  };
}

/** For a file whose columns are known by their order. Returns nothing if somebody has added a header after all. */
export function withoutHeader(text: Text, csv: Product['csv'], declared?: string): Header | undefined {
  if (!csv?.header) return undefined;
  const { names, widths } = csv.header;
  const [widest] = (declared === undefined ? DELIMITERS : [parseDelimiter(declared)])
    .flatMap((delimiter) => sampleOf(text, delimiter, csv).map(({ cells }) => ({ delimiter, cells })))
    .sort((a, b) => b.cells.length - a.cells.length);
  if (!widest || widest.cells.some((cell) => foldName(cell) === 'email')) return undefined;
  const { delimiter, cells } = widest;
  const width = widths.findLast((one) => one <= cells.length) ?? widths[0];
  const line = hintIn(text) === undefined ? 0 : 1;
  const narrowest = Math.min(
    ...sampleOf(text, delimiter, csv)
      .filter((row) => row.line > line && filled(row) > 0)
      .map((row) => row.cells.length),
    cells.length,
  );
  return {
    line,
    delimiter,
    names: names.slice(0, width),
    maxCells: Math.max(names.length + 1, narrowest),
    title: undefined,
  };
}

/** The delimiter that a first line of `sep=;` names, as Excel reads it. */
const hintIn = ([start = '']: Text) => /^"?sep=(.)"?[,;\t ]*\n/i.exec(start)?.[1];

export function parseDelimiter(text: string): string {
  const delimiter = ['tab', '\\t'].includes(text.toLowerCase()) ? '\t' : text;
  if (/^[^"\r\n]$/u.test(delimiter)) return delimiter;
  throw new UnreadableFile(`--delimiter must be one character other than a quote, or "tab".`);
}

export function sampleOf(text: Text, delimiter: string, dialect?: Dialect): CsvRecord[] {
  const sample: CsvRecord[] = [];
  for (const record of csvRecords(text, delimiter, dialect)) {
    if (sample.push(record) === SAMPLE_RECORDS) break;
  }
  return sample;
}

const filled = ({ cells }: CsvRecord) => cells.filter((cell) => cell.trim() !== '').length;

const above = ({ sample, record }: Candidate) =>
  sample.filter((other) => other.line < record.line && (filled(other) > 0 || other.fault));

/** A title may name a key type too, as `Email` or `Name,Spring export` does, but it is narrower than its table. */
function isTitleOf(one: Candidate, other: Candidate): boolean {
  if (other.record.line <= one.record.line || filled(other.record) <= filled(one.record)) return false;
  return other.matches > one.matches || filled(one.record) === 1;
}

/** True if the candidate is really a row with a value such as `email`, in a table whose own header names no key. */
function hasTableAbove(candidate: Candidate): boolean {
  const { record, matches } = candidate;
  const asWide = above(candidate).filter((other) => filled(other) >= filled(record));
  if (filled(record) === 1)
    return asWide.length > MAX_TITLE_LINES || asWide.some((other) => filled(other) > 1);
  const setApart = asWide.every((other) => other.lastLine < record.line - 1);
  return asWide.length > 0 && !setApart && matches < filled(record);
}

function otherFormat(start: string): UnreadableFile | undefined {
  const [name] = Object.entries(OTHER_FORMATS).find(([, form]) => form.test(start)) ?? [];
  if (name === undefined) return undefined;
  return new UnreadableFile(`This file is ${name}, which Dibs does not read. Export it as CSV or JSON.`);
}

function noHeader(sample: CsvRecord[], columns: Columns): UnreadableFile {
  const first = sample.find((record) => filled(record) > 0 || record.fault);
  if (first?.fault === 'unclosed_quote') return unclosedQuote(first);
  if (first?.fault === 'too_long') return new UnreadableFile('The header is over 1 MiB.', first.line);
  const found = first && !first.fault ? ` in ${excerpt(first.cells.join(','))}` : '';
  return new UnreadableFile(
    `No column${found} is named after a key type (${columns.targets.keyNames.join(', ')}). Add a header row, or match a column with --map 'Column=type', or name the delimiter with --delimiter.`,
    first?.line,
  );
}

export const unclosedQuote = ({ line }: CsvRecord): UnreadableFile =>
  new UnreadableFile(
    'A quote opens here and is not closed. Close it, and write a quote within a cell as "".',
    line,
  );
