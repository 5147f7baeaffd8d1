import type { Sql, Transaction } from './database.ts';

/** How an account is to be closed when its grace period ends. */
export interface PlannedClosure {
  erase: boolean;
  keep?: string[];
  retainSeconds?: number;
  /** The name of the API key that asked for it. */
  actor?: string;
}

export interface Grace {
  afterSeconds: number;
  closure: PlannedClosure;
}

export async function setSuspension(
  tx: Transaction,
  id: string,
  suspended: boolean,
  grace?: Grace,
): Promise<void> {
  await tx.query(
    `UPDATE accounts SET suspended = $2, closes_at = now() + $3 * interval '1 second', closure = $4,
       version = version + 1, updated_at = greatest(now(), updated_at)
     WHERE id = $1`,
    [id, suspended, grace?.afterSeconds, grace && { ...grace.closure, actor: tx.actor ?? undefined }],
  );
}

export async function isErasurePlanned(sql: Sql, id: string): Promise<boolean> {
  const query = `SELECT FROM accounts WHERE id = $1 AND closes_at IS NOT NULL AND closure->>'erase' = 'true'`;
  return (await sql.query(query, [id])).length > 0;
}

/** Leaves out an account with an unfinished operation. Its closure starts once that has ended. */
export function findDueClosures(sql: Sql, limit: number) {
  return sql.query<{ id: string; version: number; closure: PlannedClosure }>(
    `SELECT id, version, closure FROM accounts
     WHERE closes_at <= now() AND (state = 'open' OR (state = 'closed' AND closure->>'erase' = 'true'))
       AND NOT EXISTS (SELECT FROM operations WHERE account_id = accounts.id AND finished_at IS NULL)
     ORDER BY closes_at LIMIT $1`,
    [limit],
  );
}
