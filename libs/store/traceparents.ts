// An operation's steps may run on any worker, so its row says which trace they belong to.
import type { Sql } from './database.ts';

export async function saveTraceparent(sql: Sql, operationId: string, traceparent: string): Promise<void> {
  await sql.query('UPDATE operations SET traceparent = $2 WHERE id = $1', [operationId, traceparent]);
}

export async function findTraceparent(sql: Sql, operationId: string): Promise<string | undefined> {
  const [row] = await sql.query<{ traceparent: string | null }>(
    'SELECT traceparent FROM operations WHERE id = $1',
    [operationId],
  );
  return row?.traceparent ?? undefined;
}
