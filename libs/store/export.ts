import type { Sql, Transaction } from './database.ts';

/** Makes every later statement see the same moment. It must be the transaction's first. */
export async function beginSnapshot(tx: Transaction): Promise<void> {
  await tx.query('SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY');
}

export async function isAnySuspended(sql: Sql): Promise<boolean> {
  return (await sql.query(`SELECT FROM accounts WHERE suspended AND state = 'open' LIMIT 1`)).length > 0;
}

/** The types of which some account owns a key, and whether one owns several. */
export async function findOwnedTypes(sql: Sql): Promise<Map<string, { several: boolean }>> {
  const rows = await sql.query<{ type: string; several: boolean }>(
    `SELECT coalesce(slot, type) AS type, max(place) > 0 AS several FROM claims WHERE state = 'owned' GROUP BY 1`,
  );
  return new Map(rows.map(({ type, several }) => [type, { several }]));
}
