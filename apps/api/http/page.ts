import { z } from 'zod';

export interface Page<Item> {
  items: Item[];
  /** Pass it as `after` for the next page. Null on the last. */
  next: string | null;
}

const DEFAULT_LIMIT = 100;
/** A page is built in memory. */
const MAX_LIMIT = 1000;

export const limit = z.coerce.number().int().min(1).max(MAX_LIMIT).default(DEFAULT_LIMIT);

export const position = z
  .string()
  .regex(/^\d{1,18}$/, 'Pass the "next" of an earlier page')
  .default('0');

export const pageQuery = z.strictObject({ after: position, limit });
export type PageQuery = z.output<typeof pageQuery>;

export const pageOf = (item: z.ZodType) =>
  z
    .object({ items: z.array(item), next: z.string().nullable() })
    .meta({ id: `${item.meta()?.id ?? ''}Page` });

/** `rows` holds up to one more than `limit`, which is how to know that there is a next page. */
export function toPage<Row, Item>(
  rows: Row[],
  limit: number,
  cursorOf: (row: Row) => string,
  present: (row: Row) => Item,
): Page<Item> {
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  return { items: rows.slice(0, limit).map(present), next: last === undefined ? null : cursorOf(last) };
}
