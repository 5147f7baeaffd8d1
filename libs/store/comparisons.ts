import type { Comparison, ComparisonOptions, Counts } from '../model/comparison.ts';
import type { Sql, Transaction } from './database.ts';

const COMPARISON = `id, provisioner, options, status, step, cursor, listed, passed_over AS "passedOver", found, repaired,
  last_error AS "lastError", actor, run_id AS "runId", created_at AS "createdAt", finished_at AS "finishedAt"`;

/** Findings quote users' keys, so they are kept only for a report, its repair, and the report that follows. */
const RUNS_KEPT = 3;

/** Returns nothing if one is running, or if one has begun within `unlessWithinMs`. */
export async function insertComparison(
  sql: Sql & Pick<Transaction, 'actor'>,
  name: string,
  options: ComparisonOptions,
  unlessWithinMs = 0,
) {
  const [row] = await sql.query<Comparison>(
    `INSERT INTO comparisons (provisioner, options, actor) SELECT $1::text, $2, $3
     WHERE $4::float = 0 OR NOT EXISTS (
       SELECT FROM comparisons WHERE provisioner = $1 AND created_at > now() - $4 * interval '1 millisecond')
     ON CONFLICT DO NOTHING RETURNING ${COMPARISON}`,
    [name, JSON.stringify(options), sql.actor, unlessWithinMs],
  );
  return row;
}

const select = (sql: Sql, where: string, values: unknown[]) =>
  sql.query<Comparison>(`SELECT ${COMPARISON} FROM comparisons WHERE ${where}`, values);

export async function findComparison(sql: Sql, id: string): Promise<Comparison | undefined> {
  return (await select(sql, 'id = $1', [id]))[0];
}

export const findRunningComparisons = (sql: Sql) => select(sql, `status = 'running'`, []);

export async function findLatestComparison(sql: Sql, name: string): Promise<Comparison | undefined> {
  return (await select(sql, 'provisioner = $1 ORDER BY created_at DESC LIMIT 1', [name]))[0];
}

/** The latest that compared every user and account. */
export async function findLatestComplete(sql: Sql, name: string): Promise<Comparison | undefined> {
  const where = `provisioner = $1 AND status IN ('finished', 'braked') ORDER BY created_at DESC LIMIT 1`;
  return (await select(sql, where, [name]))[0];
}

export async function findLatestEnded(sql: Sql, name: string): Promise<Comparison | undefined> {
  return (
    await select(sql, `provisioner = $1 AND status <> 'running' ORDER BY created_at DESC LIMIT 1`, [name])
  )[0];
}

export type Position = Pick<Comparison, 'step' | 'cursor'>;

/** Moves a running comparison on from where the caller found it. Returns nothing if it has ended, or a retry came first. */
export async function advanceComparison(
  tx: Transaction,
  from: Comparison,
  to: Position,
  more = { listed: 0, passedOver: 0 },
) {
  const [row] = await tx.query<Comparison>(
    `UPDATE comparisons SET step = $4, cursor = $5, listed = listed + $6, passed_over = passed_over + $7, last_error = NULL
     WHERE id = $1 AND status = 'running' AND step = $2 AND cursor IS NOT DISTINCT FROM $3 RETURNING ${COMPARISON}`,
    [from.id, from.step, from.cursor, to.step, to.cursor, more.listed, more.passedOver],
  );
  if (!row) tx.discard();
  return row;
}

const countOf = (where: string) => `(
  SELECT coalesce(json_object_agg(situation, count), '{}') FROM (
    SELECT situation, count(*) FROM findings WHERE comparison_id = $1 AND ${where} GROUP BY situation) AS counts)`;

/** A finding that had gone by the time of its repair counts as neither found nor repaired. */
export async function countFindings(sql: Sql, id: string): Promise<{ found: Counts; repaired: Counts }> {
  const [row] = await sql.query<{ found: Counts; repaired: Counts }>(
    `UPDATE comparisons SET found = ${countOf(`outcome IS DISTINCT FROM 'passed_over'`)}, repaired = ${countOf(`outcome = 'repaired'`)}
     WHERE id = $1 RETURNING found, repaired`,
    [id],
  );
  return row ?? { found: {}, repaired: {} };
}

export async function noteComparisonRun(sql: Sql, id: string, runId: string): Promise<void> {
  await sql.query('UPDATE comparisons SET run_id = $2 WHERE id = $1 AND run_id IS NULL', [id, runId]);
}

export async function noteComparisonFault(sql: Sql, id: string, cause: string): Promise<void> {
  await sql.query(`UPDATE comparisons SET last_error = $2 WHERE id = $1 AND status = 'running'`, [id, cause]);
}

/** Ends a running comparison, and deletes what only its steps needed, and the provisioner's oldest comparisons. */
export async function endComparison(
  tx: Transaction,
  id: string,
  status: Comparison['status'],
  cause?: string,
): Promise<void> {
  const [ended] = await tx.query<{ provisioner: string }>(
    `UPDATE comparisons SET status = $2, step = 'done', cursor = NULL, finished_at = now(),
       last_error = CASE WHEN $2 = 'failed' THEN coalesce(last_error, $3) END,
       passed_over = passed_over + (SELECT count(*) FROM findings WHERE comparison_id = $1 AND outcome = 'passed_over')
     WHERE id = $1 AND status = 'running' RETURNING provisioner`,
    [id, status, cause],
  );
  if (!ended) return;
  await countFindings(tx, id);
  await tx.query(
    'UPDATE findings SET listed_user = NULL WHERE comparison_id = $1 AND listed_user IS NOT NULL',
    [id],
  );
  await tx.query('DELETE FROM compared_users WHERE comparison_id = $1', [id]);
  await tx.query(
    `DELETE FROM comparisons WHERE id IN (SELECT id FROM comparisons WHERE provisioner = $1 ORDER BY created_at DESC OFFSET $2)`,
    [ended.provisioner, RUNS_KEPT],
  );
}
