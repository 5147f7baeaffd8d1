import { Columns, type KeyShapes } from './columns.ts';
import { findHeader } from './csv-header.ts';
import { csvRows } from './csv-rows.ts';
import { decode, type Text } from './encoding.ts';
import { jsonRows } from './json-rows.ts';
import type { RejectedRow, Row } from './row.ts';
import type { Bytes } from './source.ts';
import { excerpt, UnreadableFile } from './unreadable.ts';

export interface ReadOptions {
  encoding?: string;
  delimiter?: string;
  /** Each is `Column=target`. */
  map?: string[];
}

export interface Table {
  rowCount: number;
  /** What was assumed in reading the file, for the user to check. */
  notices: string[];
  rows(): Iterable<Row | RejectedRow>;
}

/**
 * Reads a CSV or JSON Lines file to its end before it hands out a row, holding one row at a time. Damage on the
 * last line can mean that every line was misread, and by then an import could not be taken back.
 */
export function readTable(bytes: Bytes, keyTypes: KeyShapes, options: ReadOptions = {}): Table {
  const columns = new Columns(keyTypes, options.map);
  const { text, notices } = decode(bytes, options.encoding);

  let rows = () => jsonRows(text, columns);
  if (!isJsonLines(text)) {
    const header = findHeader(text, columns, options.delimiter);
    rows = () => csvRows(text, header, columns);
    if (header.title) {
      const title = excerpt(header.title.cells.filter(Boolean).join(header.delimiter));
      notices.push(`The header is on line ${header.line}. Skipped the text above it, from ${title}.`);
    }
    const data = header.names.filter((name) => name !== '' && columns.targetsOf(name).length === 0);
    if (data.length > 0) notices.push(`Columns kept as data, not as keys: ${data.map(excerpt).join(', ')}.`);
  }

  let rowCount = 0;
  for (const check = rows(); !check.next().done;) rowCount++;
  return { rowCount, notices, rows };
}

function isJsonLines(text: Text): boolean {
  for (const piece of text) {
    const start = piece.trimStart();
    if (start === '') continue;
    if (/^\[\s*[{\]]/.test(start)) {
      throw new UnreadableFile(
        `This is one JSON array, not JSON Lines. Try: jq -c '.[]' FILE | dibs import -`,
      );
    }
    if (/^\{ *\n\s*"/.test(start)) {
      throw new UnreadableFile(
        'This JSON spreads an object over several lines. Try: jq -c . FILE | dibs import -',
      );
    }
    // A comment or a broken first line is one bad row, and does not make the file CSV.
    return start.startsWith('{') || /^.*\n\s*\{\s*".*\}\s*(?:\n|$)/.test(start);
  }
  throw new UnreadableFile('The file is empty.');
}
