import { isObject } from '../model/data.ts';
import { Columns } from './columns.ts';
import { openCsv } from './csv-rows.ts';
import { decode } from './encoding.ts';
import { jsonRows, openJson, type JsonFile } from './json-rows.ts';
import { parseJson } from './json-text.ts';
import type { Entries } from './paths.ts';
import type { Product } from './products.ts';
import { productNamed, recognizeCsv, recognizeJson } from './recognize.ts';
import { Records } from './records.ts';
import type { RejectedRow, Row } from './row.ts';
import type { Bytes } from './source.ts';
import { Survey } from './survey.ts';
import type { KeyShapes } from './targets.ts';
import type { Text } from './text.ts';
import { excerpt, UnreadableFile } from './unreadable.ts';

/** As on the command line. */
export interface ReadOptions {
  from?: string;
  records?: string;
  /** Each is `Source=target`. */
  map?: string[];
  drop?: string[];
  null?: string[];
  encoding?: string;
  delimiter?: string;
  escape?: 'quotes' | 'backslash';
}

export interface Table {
  /** How many records the file has, the skipped ones included. */
  rowCount: number;
  /** How many records are no users, such as deleted ones. `rows` leaves them out. */
  skipped: number;
  hasVerifiedKeys: boolean;
  /** What was assumed in reading the file, for the user to check. */
  notices: string[];
  /** The names of the columns and nested fields that become data, and of those that are left out. */
  data: string[];
  dropped: string[];
  rows(): Iterable<Row | RejectedRow>;
}

/** The first record may lack a product's marks, as a service account does. */
const SAMPLE_RECORDS = 20;

/**
 * Reads a file to its end before it hands out a row, holding one row at a time. Damage on the last line can mean that
 * every line was misread, and by then an import could not be taken back.
 */
export function readTable(bytes: Bytes, keyTypes: KeyShapes, options: ReadOptions = {}): Table {
  const named = options.from === undefined ? undefined : productNamed(options.from);
  const plainColumns = new Columns(keyTypes, options, named);
  const { text, notices } = decode(bytes, options.encoding);
  const json = openJson(text, plainColumns, options.records);
  const product = options.from === undefined ? recognize(text, json, options) : named;
  if (product?.label) {
    const wayOut = named ? '' : ' If it is not one, pass --from none.';
    notices.push(`Read as an export of ${product.label}.${wayOut}`);
  }
  if (json?.list) notices.push(`Read the list at ${excerpt(json.list)}. For another, pass --records.`);

  const columns = new Columns(keyTypes, options, product);
  const format = json
    ? { names: [], notices: [], rows: (records: Records) => jsonRows(json, records) }
    : openCsv(text, columns, options, product);
  const nulls = [...(options.null ?? []), ...(json ? [] : (product?.csv?.null ?? []))];

  const survey = new Survey(keyTypes, columns);
  let rowCount = 0;
  for (const check = format.rows(new Records(columns, nulls, product?.skips, survey)); !check.next().done;)
    rowCount++;
  for (const name of format.names) survey.noteColumn(name);
  for (const [name, { option, source }] of columns.rules) {
    if (!option || survey.matched.has(name)) continue;
    throw new UnreadableFile(`${option} names the field ${excerpt(source)}, which no line has.`);
  }
  const skipped = [...survey.skipped.values()].reduce((sum, count) => sum + count, 0);
  return {
    rowCount: rowCount + skipped,
    skipped,
    hasVerifiedKeys: survey.hasVerifiedKeys,
    notices: [...notices, ...format.notices, ...survey.notices()],
    data: survey.data,
    dropped: survey.dropped,
    rows: () => format.rows(new Records(columns, nulls, product?.skips)),
  };
}

function recognize(text: Text, json: JsonFile | undefined, { delimiter }: ReadOptions): Product | undefined {
  if (!json) return recognizeCsv(text, delimiter);
  const sample: Entries[] = [];
  for (const { content = '' } of json.records()) {
    const parsed = parseJson(content);
    const record = 'value' in parsed && isObject(parsed.value) ? parsed.value : {};
    if (sample.push(Object.entries(record)) === SAMPLE_RECORDS) break;
  }
  return recognizeJson(sample);
}
