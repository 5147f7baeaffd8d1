import type { Sql, Transaction } from './database.ts';

/** Makes every later statement see the same moment. It must be the transaction's first. */
export async function beginSnapshot(tx: Transaction): Promise<void> {
  await tx.query('SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY');
}

/** The types of which some account owns a key. */
export async function findOwnedTypes(sql: Sql): Promise<string[]> {
  const rows = await sql.query<{ type: string }>(`SELECT DISTINCT type FROM claims WHERE state = 'owned'`);
  return rows.map(({ type }) => type);
}
