import { MAX_ROW_BYTES } from './row.ts';
import { endingInNewline, linesIn, type Text } from './text.ts';

export interface CsvRecord {
  line: number;
  lastLine: number;
  cells: string[];
  /** `unclosed_quote` is the last record: where the next one starts can no longer be known. */
  fault?: 'too_long' | 'stray_quote' | 'unclosed_quote';
}

/** How a file departs from RFC 4180. */
export interface Dialect {
  /** What a backslash escapes. `all` is the text format of PostgreSQL and MySQL, where a quote means nothing. */
  backslash?: 'delimiter' | 'all';
  /** A last column whose JSON may stand without quotes, delimiters and all. */
  bareJsonAt?: number;
}

const ESCAPES: Partial<Record<string, string>> = {
  b: '\b',
  f: '\f',
  n: '\n',
  r: '\r',
  t: '\t',
  v: '\v',
  '\\': '\\',
  '\n': '\n',
};

/** Most lines need no more than a split. A UTF-16 unit takes at most three bytes. */
const isSimple = (line: string) =>
  line.endsWith('\n') && !/["\\]/.test(line) && line.length * 3 <= MAX_ROW_BYTES;

/**
 * Splits text into records as RFC 4180 does, and trims the cells that are not quoted.
 *
 * csv-parse would have to stop at a row that is too long, and its leniency is all or nothing: either `5" disk`
 * ends the import, or an unclosed quote swallows the rows up to the next quote.
 */
export function* csvRecords(text: Text, delimiter: string, dialect: Dialect = {}): Generator<CsvRecord> {
  const { backslash, bareJsonAt } = dialect;
  const special = `"\\\\\\n\\u{${(delimiter.codePointAt(0) ?? 0).toString(16)}}`;
  const tokens = new RegExp(`[^${special}]+|[${special}]`, 'gu');

  let record: CsvRecord = { line: 1, lastLine: 1, cells: [] };
  let state: 'plain' | 'escaped' | 'quoted' | 'quote_seen' | 'closed' = 'plain';
  let cell = '';
  let quoteLine = 0;
  let bytes = 0;

  for (const line of linesIn(endingInNewline(text))) {
    if (bytes === 0 && isSimple(line)) {
      yield {
        ...record,
        cells: line
          .slice(0, -1)
          .split(delimiter)
          .map((one) => one.trim()),
      };
      record = { line: record.line + 1, lastLine: record.line + 1, cells: [] };
      continue;
    }
    for (const token of line.match(tokens) ?? []) {
      const escaped: string | undefined =
        state === 'escaped' ? unescape(token, delimiter, dialect) : undefined;
      if (state === 'escaped') state = 'plain';
      const isInJson = record.cells.length === bareJsonAt && state === 'plain' && cell.startsWith('{');

      if (escaped !== undefined) {
        cell = cell.slice(0, -1) + escaped;
        if (token === '\n') record.lastLine++;
      } else if (isInJson && token !== '\n') {
        cell += token;
      } else if (state === 'quoted') {
        if (token === '"') state = 'quote_seen';
        else cell += token;
        if (token === '\n') record.lastLine++;
      } else if (token === delimiter || token === '\n') {
        if (isInJson) cell = cell.slice(0, cell.lastIndexOf('}') + 1) || cell;
        record.cells.push(state === 'plain' ? cell.trim() : cell);
        cell = '';
        state = 'plain';
        if (token === '\n') {
          yield record.fault ? { ...record, cells: [] } : record;
          record = { line: record.lastLine + 1, lastLine: record.lastLine + 1, cells: [] };
          bytes = 0;
          continue;
        }
      } else if (state === 'plain') {
        if (token === '"' && cell.trim() === '' && backslash !== 'all') {
          [state, cell, quoteLine] = ['quoted', '', record.lastLine];
        } else {
          cell += token;
          if (token === '\\' && backslash) state = 'escaped';
        }
      } else if (state === 'quote_seen' && token === '"') {
        cell += token;
        state = 'quoted';
      } else if (token.trim() === '') {
        state = 'closed';
      } else if (quoteLine < record.lastLine) {
        // This quote opens a cell of a later row, and only seemed to close ours.
        yield { line: quoteLine, lastLine: record.lastLine, cells: [], fault: 'unclosed_quote' };
        return;
      } else {
        record.fault ??= 'stray_quote';
        [state, cell] = ['plain', token];
      }

      bytes += Buffer.byteLength(token);
      if (bytes > MAX_ROW_BYTES) {
        // Only whether the cell has begun still matters: it decides what a quote means.
        [record.fault, record.cells, cell] = ['too_long', [], cell.trim().slice(0, 1)];
      }
    }
  }
  if (state === 'quoted')
    yield { line: quoteLine, lastLine: record.lastLine, cells: [], fault: 'unclosed_quote' };
}

/** What a backslash and the token after it stand for, if that is an escape. `\N` is none: it is a word for null. */
function unescape(token: string, delimiter: string, { backslash }: Dialect): string | undefined {
  if (token === delimiter) return token;
  const character = backslash === 'all' ? ESCAPES[token.charAt(0)] : undefined;
  return character && character + token.slice(1);
}
