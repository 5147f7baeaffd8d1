import type { Columns } from './columns.ts';
import { findHeader, unclosedQuote, withoutHeader, type Header } from './csv-header.ts';
import { csvRecords, type CsvRecord, type Dialect } from './csv-records.ts';
import type { Product } from './products.ts';
import type { Records } from './records.ts';
import { tooLong, type RejectedRow, type Row } from './row.ts';
import { foldName } from './targets.ts';
import type { Text } from './text.ts';
import { excerpt, UnreadableFile } from './unreadable.ts';

interface CsvOptions {
  delimiter?: string;
  null?: string[];
  escape?: 'quotes' | 'backslash';
}

export function openCsv(
  text: Text,
  columns: Columns,
  options: CsvOptions,
  { csv = {} }: Partial<Product> = {},
) {
  const header = withoutHeader(text, csv, options.delimiter) ?? findHeader(text, columns, options.delimiter);
  const { line, delimiter, title } = header;
  const names = header.names.map((name, index) => name || `column ${index + 1}`);
  checkHeader(names, line, columns);

  const notices = [];
  if (title) {
    const skipped = excerpt(title.cells.filter(Boolean).join(delimiter));
    notices.push(`The header is on line ${line}. Skipped the text above it, from ${skipped}.`);
  }
  const isDump = options.escape === undefined && delimiter === '\t' && options.null?.includes('\\N');
  if (isDump)
    notices.push(
      'Read with backslash escapes, as PostgreSQL and MySQL write. For quotes, pass --escape quotes.',
    );
  const escape = isDump ? 'backslash' : options.escape;
  const dialect: Dialect = {
    ...csv,
    ...(escape && { backslash: escape === 'backslash' ? 'all' : undefined }),
  };

  function* rows(records: Records): Generator<Row | RejectedRow> {
    const folded = header.names.map(foldName);
    const initials = new Set([...header.names, ...folded].filter(Boolean).map(initialOf));
    for (const record of csvRecords(text, delimiter, dialect)) {
      if (record.line <= line) continue;
      if (!record.fault && record.cells.every((cell) => cell.trim() === '')) continue;
      const row =
        faultOf(record) ??
        repeatOf(folded, initials, record) ??
        misfitOf(header, record) ??
        records.read(record.line, entriesOf(names, record, csv.prefix), { cells: true });
      if (row) yield row;
    }
  }
  return { names: header.names.filter(Boolean), notices, rows };
}

function entriesOf(names: string[], { cells }: CsvRecord, prefix?: string): [string, string][] {
  const entries: [string, string][] = [];
  for (const [index, name] of names.entries()) {
    const given = cells[index] ?? '';
    const cell = prefix && given.startsWith(prefix) ? given.slice(prefix.length) : given;
    if (cell !== '') entries.push([name, cell]);
  }
  return entries;
}

function checkHeader(names: string[], line: number, columns: Columns): void {
  const reached = new Set(
    names
      .map((name) => columns.of(name))
      .flatMap(({ rule, inner }) => [rule, ...inner.map((one) => one.rule)]),
  );
  for (const rule of columns.rules.values()) {
    if (!rule.option || reached.has(rule)) continue;
    throw new UnreadableFile(
      `${rule.option} names the column ${excerpt(rule.source)}, which the header lacks.`,
      line,
    );
  }

  const seen = new Map<string, string>();
  for (const [index, name] of names.entries()) {
    const { targets, rule } = columns.of(name);
    const single = targets.filter(
      (target) => !('type' in target && target.to !== 'part' && target.several && rule),
    );
    const fields =
      targets.length > 0 && !rule?.isFallback ? single.map(({ field }) => field) : [`data.${name}`];
    for (const field of rule?.option === '--drop' ? [] : fields) {
      const [twin, column] = [seen.get(field), `${index + 1} (${excerpt(name)})`];
      if (twin) {
        throw new UnreadableFile(
          `The header repeats a name, in columns ${twin} and ${column}. Rename or remove one.`,
          line,
        );
      }
      seen.set(field, column);
    }
  }

  const targets = names.flatMap((name) => columns.targetsOf(name));
  for (const target of targets) {
    if (target.to !== 'part') continue;
    const absent = target.parts?.find(
      (part) => !targets.some(({ field }) => field === `keys.${target.type}.${part}`),
    );
    if (absent === undefined) continue;
    const name = `${target.type}.${absent}`;
    throw new UnreadableFile(`No column has ${name}. Add it, or pass --map 'Column=${name}'.`, line);
  }
}

function faultOf(record: CsvRecord): RejectedRow | undefined {
  const { line, fault } = record;
  if (fault === 'unclosed_quote') throw unclosedQuote(record);
  if (fault === 'too_long') return tooLong(line);
  const message = 'Text follows a closing quote. Close every quote, and write a quote within a cell as "".';
  return fault && { line, code: 'malformed', message };
}

const initialOf = (text: string) => text.trimStart().charAt(0).toLowerCase();

/** Files that were joined together keep their headers. */
function repeatOf(
  names: string[],
  initials: Set<string>,
  { line, cells }: CsvRecord,
): RejectedRow | undefined {
  // Folding every cell of every row would take a good part of an import's time.
  const words = cells.filter((cell) => initials.has(initialOf(cell)));
  if (words.length * 2 <= names.length) return undefined;
  const repeated = words
    .map(foldName)
    .map((name) => (name !== '' && names.includes(name) ? name : undefined));
  if (new Set(repeated.filter(Boolean)).size * 2 <= names.length) return undefined;
  if (names.every((name, index) => name === foldName(cells[index] ?? ''))) {
    return { line, code: 'repeated_header', message: 'The header is repeated here. Remove the line.' };
  }
  throw new UnreadableFile(
    'The header is repeated here with other columns. Import each table on its own.',
    line,
  );
}

function misfitOf({ names, maxCells, delimiter }: Header, record: CsvRecord): RejectedRow | undefined {
  const { line, lastLine, cells } = record;
  const malformed = (message: string) => ({ line, code: 'malformed', message });
  const counts = `The header has ${names.length} columns and this row has ${cells.length}.`;
  if (cells.length < names.length) return malformed(`${counts} It is cut short, or lacks a delimiter.`);
  if (cells.length > maxCells || cells.slice(names.length).some((cell) => cell !== '')) {
    return malformed(`${counts} Put quotes around a cell that contains ${excerpt(delimiter)}.`);
  }

  // Two stray quotes can join several rows into one valid record. With only two columns, a postal address of several
  // lines looks the same.
  if (lastLine === line || names.length < 3) return undefined;
  const lines = cells.join(delimiter).split('\n');
  if (lines.some((text) => text.split(delimiter).length !== cells.length)) return undefined;
  return malformed(
    `Lines ${line} to ${lastLine} look like rows that an unclosed quote has joined. Close it.`,
  );
}
