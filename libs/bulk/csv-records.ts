import type { Text } from './encoding.ts';
import { MAX_ROW_BYTES } from './row.ts';

export interface CsvRecord {
  line: number;
  lastLine: number;
  cells: string[];
  /** `unclosed_quote` is the last record: where the next one starts can no longer be known. */
  fault?: 'too_long' | 'stray_quote' | 'unclosed_quote';
}

/**
 * Splits text into records as RFC 4180 does, and trims the cells that are not quoted.
 *
 * csv-parse would have to stop at a row that is too long, and its leniency is all or nothing: either `5" disk`
 * ends the import, or an unclosed quote swallows the rows up to the next quote.
 */
export function* csvRecords(text: Text, delimiter: string): Generator<CsvRecord> {
  const special = `"\\n\\u{${(delimiter.codePointAt(0) ?? 0).toString(16)}}`;
  const tokens = new RegExp(`[^${special}]+|[${special}]`, 'gu');

  let record: CsvRecord = { line: 1, lastLine: 1, cells: [] };
  let state: 'plain' | 'quoted' | 'quote_seen' | 'closed' = 'plain';
  let cell = '';
  let quoteLine = 0;
  let bytes = 0;

  for (const piece of endingInNewline(text)) {
    for (const token of piece.match(tokens) ?? []) {
      if (state === 'quoted') {
        if (token === '"') state = 'quote_seen';
        else cell += token;
        if (token === '\n') record.lastLine++;
      } else if (token === delimiter || token === '\n') {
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
        if (token === '"' && cell.trim() === '') {
          [state, cell, quoteLine] = ['quoted', '', record.lastLine];
        } else {
          cell += token;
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

/** Ends the last line, so that it needs no case of its own. If it was ended already, this adds a blank one. */
export function* endingInNewline(text: Text): Generator<string> {
  yield* text;
  yield '\n';
}
