import type { RejectedRow } from '../readers/row.ts';
import { toCsv } from '../readers/spreadsheet.ts';
import { excerpt, printable } from '../readers/unreadable.ts';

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
