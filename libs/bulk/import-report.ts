import type { Table } from '../readers/reader.ts';
import type { RejectedRow } from '../readers/row.ts';
import { toCsv } from '../readers/spreadsheet.ts';
import { excerpt, printable } from '../readers/unreadable.ts';
import type { Settled } from './batch.ts';

export const count = (number: number): string => number.toLocaleString('en');
const rows = (number: number) => `${count(number)} ${number === 1 ? 'row' : 'rows'}`;

/** Adds up an import's batches. Its public fields are what `--json` prints. */
export class Summary {
  rows = 0;
  imported = 0;
  unchanged = 0;
  rejected = 0;
  /** Records that are no users, such as deleted ones. */
  readonly skipped: number;
  /** Of the imported and the unchanged rows, those that lack a key which the file gave them. */
  partial = 0;
  /** Of the imported rows, those whose account was there and gained a key or a ref. */
  extended = 0;
  /** Of the new accounts, those that are suspended. */
  suspended = 0;
  /** The new keys of each type. */
  readonly keys: Record<string, number>;
  similar = 0;
  readonly data: string[];
  readonly dropped: string[];
  #exposed = 0;

  constructor({ data, dropped, skipped }: Table, keyTypes: Iterable<string>) {
    this.keys = Object.fromEntries([...keyTypes].sort().map((type) => [type, 0]));
    this.rows = this.skipped = skipped;
    this.data = data;
    this.dropped = dropped;
  }

  add({ created, extended, unchanged, rejected, exposed, partial, similar }: Settled): void {
    this.imported += created.length + extended.length;
    this.extended += extended.length;
    this.suspended += created.filter(({ suspended }) => suspended).length;
    this.unchanged += unchanged.length;
    this.rejected += rejected;
    this.rows = this.imported + this.unchanged + this.rejected + this.skipped;
    this.partial += partial;
    this.similar += similar;
    this.#exposed += exposed;
    for (const type of [...created, ...extended].flatMap(({ keys }) => keys.map((key) => key.type))) {
      this.keys[type] = (this.keys[type] ?? 0) + 1;
    }
  }

  details(): string[] {
    const keys = Object.entries(this.keys).map(([type, number]) => `${count(number)} ${type}`);
    return [
      `New keys: ${keys.join(', ')}.`,
      `Pairs of similar accounts, for review at /v1/duplicates: ${count(this.similar)}.`,
      this.suspended > 0 && `New accounts that are suspended: ${count(this.suspended)}.`,
      this.extended > 0 && `Existing accounts that gained keys or refs: ${count(this.extended)}.`,
      this.partial > 0 && `Accepted without some of their keys: ${rows(this.partial)}.`,
      this.#exposed > 0 &&
        `Warning: the good keys of ${rows(this.#exposed)} were rejected with the bad ones, so strangers can take them. Pass --partial to import them.`,
    ].filter((line) => typeof line === 'string');
  }

  headline(): string {
    const skipped = this.skipped > 0 ? `, ${count(this.skipped)} skipped` : '';
    return `${rows(this.rows)}: ${count(this.imported)} imported, ${count(this.unchanged)} unchanged, ${count(this.rejected)} rejected${skipped}.`;
  }
}

export const REPORT_HEADER = toCsv([
  ['line', 'code', 'field', 'value', 'message', 'clashes_with_line', 'clashes_with_account'],
]);

export function toReport(rejections: RejectedRow[]): string {
  return toCsv(
    rejections.map(({ line, code, field, value, message, clashesWithLine, clashesWithAccount }) => {
      return [line, code, field, value, message, clashesWithLine, clashesWithAccount];
    }),
  );
}

/** One line for a terminal. */
export function describeRejection({ line, field, value, message }: RejectedRow): string {
  const subject = [field && `, ${printable(field)}`, value && ` ${excerpt(value)}`].join('');
  return `Line ${line}${subject}: ${message}`;
}
