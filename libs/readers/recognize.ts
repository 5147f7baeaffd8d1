import { DELIMITERS, parseDelimiter, sampleOf } from './csv-header.ts';
import type { Entries } from './paths.ts';
import { OWN_CSV, PRODUCTS, type Product } from './products.ts';
import { foldName } from './targets.ts';
import type { Text } from './text.ts';
import { excerpt, UnreadableFile } from './unreadable.ts';

/** The product that `--from` names. */
export function productNamed(name: string): Product | undefined {
  if (name === 'none') return undefined;
  if (Object.hasOwn(PRODUCTS, name)) return PRODUCTS[name];
  throw new UnreadableFile(
    `--from ${excerpt(name)} must be one of: ${Object.keys(PRODUCTS).join(', ')}, none.`,
  );
}

function hasMarks({ marks }: Product, record: Entries): boolean {
  const values = new Map(record.map(([name, value]) => [foldName(name), value]));
  return marks.some((mark) =>
    Object.entries(mark).every(([name, form]) => {
      const value = values.get(foldName(name));
      return value !== undefined && form.test(typeof value === 'string' ? value : JSON.stringify(value));
    }),
  );
}

export const recognizeJson = (records: Entries[]): Product | undefined =>
  Object.values(PRODUCTS).find((product) => records.some((record) => hasMarks(product, record)));

/** Neither the delimiter nor the header is known yet, so every line near the top is tried as the names of the next. */
export function recognizeCsv(text: Text, delimiter?: string): Product | undefined {
  const tables = (delimiter === undefined ? DELIMITERS : [parseDelimiter(delimiter)]).map((one) =>
    sampleOf(text, one)
      .map(({ cells }) => cells)
      .filter((cells) => cells.some(Boolean)),
  );
  const pair = (names: string[], cells: string[] = []): Entries =>
    names.map((name, at) => [name, cells[at] ?? '']);
  return [OWN_CSV, ...Object.values(PRODUCTS)].find((product) =>
    tables.some((rows) =>
      rows.some((cells, at) => {
        const header = product.csv?.header?.names;
        return (
          hasMarks(product, pair(cells, rows[at + 1])) || (header && hasMarks(product, pair(header, cells)))
        );
      }),
    ),
  );
}
