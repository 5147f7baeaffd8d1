import type { KeyRef } from '../model/key.ts';
import type { Idempotency, Operation } from '../model/operation.ts';
import type { Outcome } from '../model/outcome.ts';
import type { Plan } from '../model/plan.ts';
import type { Sql, Transaction } from './database.ts';
import { queryWithPlans, toStoredPlan } from './plans.ts';

export const OPERATION = `
  id, kind, state, account_id AS "accountId", plan, outcome, request_digest AS "requestDigest", begun,
  provisioner_called AS "provisionerCalled", calls, step, provisioner, abandoned, actor,
  last_error AS "lastError", workflow_id AS "workflowId",
  run_id AS "runId", verification_id AS "verificationId", created_at AS "createdAt", finished_at AS "finishedAt",
  extract(epoch FROM now() - created_at)::float AS "ageSeconds"`;

/** How long a repeat of a request gets the same answer. */
const REMEMBERED_DAYS = 7;

/**
 * Returns nothing if another operation has the Idempotency-Key, is unfinished on this account, or confirms this
 * verification.
 */
export async function insertOperation(
  tx: Transaction,
  { id, plan, workflowId }: { id: string; plan: Plan; workflowId: string },
  idempotency?: Idempotency,
): Promise<Operation | undefined> {
  const accountId = 'account' in plan ? plan.account.id : plan.accountId;
  const verificationId = 'verificationId' in plan ? plan.verificationId : null;
  const [row] = await queryWithPlans<Operation>(
    tx,
    `INSERT INTO operations (id, kind, account_id, plan, workflow_id, idempotency_key, request_digest, verification_id, actor)
     VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9) ON CONFLICT DO NOTHING RETURNING ${OPERATION}`,
    [
      id,
      plan.kind,
      accountId,
      toStoredPlan(plan),
      workflowId,
      idempotency?.key,
      idempotency?.request,
      verificationId,
      tx.actor,
    ],
  );
  return row;
}

/**
 * Stores the outcome of a write that has no workflow, in that write's transaction. Returns nothing if the
 * Idempotency-Key is in use.
 */
export async function rememberOutcome(
  tx: Transaction,
  outcome: Outcome,
  idempotency?: Idempotency,
): Promise<Operation | undefined> {
  const [row] = await queryWithPlans<Operation>(
    tx,
    `INSERT INTO operations (id, kind, state, step, finished_at, outcome, idempotency_key, request_digest, account_id)
     VALUES (gen_random_uuid(), 'direct', 'succeeded', 'done', now(), $1, $2, $3, $4)
     ON CONFLICT DO NOTHING RETURNING ${OPERATION}`,
    // An erasure finds the answers that quote an account by its id.
    [
      JSON.stringify(outcome),
      idempotency?.key,
      idempotency?.request,
      'account' in outcome ? outcome.account.id : null,
    ],
  );
  return row;
}

/**
 * For an operation whose COMMIT went unanswered. If that commit happened or is under way, this waits for it and does
 * nothing. Otherwise it stores a failure under the operation's id.
 */
export async function failIfUnrecorded(sql: Sql, id: string, outcome: Outcome): Promise<void> {
  await sql.query(
    `INSERT INTO operations (id, kind, state, step, finished_at, outcome)
     VALUES ($1, 'direct', 'failed', 'done', now(), $2) ON CONFLICT DO NOTHING`,
    [id, JSON.stringify(outcome)],
  );
}

const select = (sql: Sql, where: string, values: unknown[]) =>
  queryWithPlans<Operation>(sql, `SELECT ${OPERATION} FROM operations WHERE ${where}`, values);

export async function findOperation(sql: Sql, id: string): Promise<Operation | undefined> {
  return (await select(sql, 'id = $1', [id]))[0];
}

export async function findByIdempotencyKey(
  sql: Sql,
  key: string,
  alias = key,
): Promise<Operation | undefined> {
  return (await select(sql, 'idempotency_key IN ($1, $2) ORDER BY idempotency_key <> $1', [key, alias]))[0];
}

export async function findConfirmation(sql: Sql, verificationId: string): Promise<Operation | undefined> {
  return (await select(sql, 'verification_id = $1', [verificationId]))[0];
}

export async function findUnfinishedOf(sql: Sql, accountId: string): Promise<Operation | undefined> {
  return (await select(sql, 'finished_at IS NULL AND account_id = $1', [accountId]))[0];
}

export async function lockOperation(tx: Transaction, id: string): Promise<Operation | undefined> {
  return (await select(tx, 'id = $1 FOR NO KEY UPDATE', [id]))[0];
}

export async function lockUnfinishedOf(tx: Transaction, accountId: string): Promise<Operation | undefined> {
  return (await select(tx, 'finished_at IS NULL AND account_id = $1 FOR NO KEY UPDATE', [accountId]))[0];
}

export async function replacePlan(tx: Transaction, id: string, plan: Plan): Promise<void> {
  await tx.query('UPDATE operations SET plan = $2 WHERE id = $1', [id, toStoredPlan(plan)]);
}

/** The unfinished operations that have one of these ids, or plan to take this key. */
export function findOperationsTaking(
  sql: Sql,
  ids: string[],
  { set, scope, key }: KeyRef,
): Promise<Operation[]> {
  const where = `finished_at IS NULL AND (id = ANY($1) OR (plan->'keys')::jsonb @> $2) ORDER BY created_at`;
  return select(sql, where, [ids, JSON.stringify([{ type: set, scope, key }])]);
}

/**
 * The operations that ran under a workflow ID in the last day, the latest first. Temporal keeps runs at least that
 * long.
 */
export function findRecentByWorkflowId(sql: Sql, workflowId: string): Promise<Operation[]> {
  const where = `workflow_id = $1 AND finished_at > now() - interval '1 day' ORDER BY created_at DESC LIMIT 20`;
  return select(sql, where, [workflowId]);
}

export function findStuck(sql: Sql, olderThanMs: number): Promise<Operation[]> {
  const where = `finished_at IS NULL AND created_at <= now() - $1 * interval '1 millisecond' ORDER BY created_at`;
  return select(sql, where, [olderThanMs]);
}

const STATUS_FILTERS = {
  pending: 'finished_at IS NULL',
  succeeded: `state = 'succeeded'`,
  failed: `state = 'failed'`,
  any: 'true',
};

/** Oldest first, after the operation with the given id. */
export function listOperations(
  sql: Sql,
  { status = 'any', accountId }: { status?: keyof typeof STATUS_FILTERS; accountId?: string },
  after: string | undefined,
  limit: number,
): Promise<Operation[]> {
  // If cleanup has deleted the cursor's operation, the page starts at the oldest one that remains.
  const where = `${STATUS_FILTERS[status]} AND kind <> 'direct' ${accountId ? 'AND account_id = $3' : ''}
    AND (created_at, id) > (coalesce((SELECT created_at FROM operations WHERE id = $1), '-infinity'), $1)
    ORDER BY created_at, id LIMIT $2`;
  return select(sql, where, [after, limit, ...(accountId ? [accountId] : [])]);
}

export async function measureUnfinished(sql: Sql): Promise<{ count: number; oldestSeconds: number }> {
  const [row] = await sql.query<{ count: number; oldestSeconds: number }>(
    `SELECT count(*)::int, coalesce(extract(epoch FROM now() - min(created_at)), 0)::float AS "oldestSeconds"
     FROM operations WHERE finished_at IS NULL`,
  );
  return row ?? { count: 0, oldestSeconds: 0 };
}

/**
 * Marks and returns the unfinished operations that cleanup has left unchecked longest, so that a few stuck ones cannot
 * hide the rest.
 */
export function takeOperationsToCheck(sql: Sql, uncheckedMs: number, limit: number): Promise<Operation[]> {
  return queryWithPlans<Operation>(
    sql,
    `UPDATE operations SET checked_at = now() WHERE id IN (
       SELECT id FROM operations WHERE finished_at IS NULL AND checked_at <= now() - $1 * interval '1 millisecond'
       ORDER BY checked_at LIMIT $2 FOR UPDATE SKIP LOCKED)
     RETURNING ${OPERATION}`,
    [uncheckedMs, limit],
  );
}

/** Counts the unfinished operations about an account, since those are the ones that can wait for a provisioner. */
export async function countAccountOperations(sql: Sql): Promise<number> {
  const [row] = await sql.query<{ count: number }>(
    `SELECT count(account_id)::int FROM operations WHERE finished_at IS NULL AND kind <> 'reserve'`,
    [],
  );
  return row?.count ?? 0;
}

/** Lets one transaction at a time count the unfinished operations and add its own. */
export async function lockOperationCount(tx: Transaction): Promise<void> {
  await tx.query(`SELECT pg_advisory_xact_lock(hashtext('dibs.unfinished'), 0)`);
}

/**
 * For an erasure. Replaces the stored answers that may quote the account's values: successes, and provisioners'
 * refusals.
 */
export async function replaceOutcomes(sql: Sql, accountId: string, outcome: Outcome): Promise<void> {
  await sql.query(
    `UPDATE operations SET outcome = $2 WHERE account_id = $1 AND (state = 'succeeded'
       OR (outcome->>'reason' = 'provision_refused' AND json_array_length(outcome->'errors') > 0))`,
    [accountId, JSON.stringify(outcome)],
  );
}

/** A public key can be read in a workflow ID. This drops such IDs from failed operations and from reservations. */
export async function forgetWorkflowIds(sql: Sql, workflowIds: string[]): Promise<void> {
  await sql.query(
    `UPDATE operations SET workflow_id = NULL, run_id = NULL
     WHERE workflow_id = ANY($1) AND finished_at IS NOT NULL AND (state = 'failed' OR kind = 'reserve')`,
    [workflowIds],
  );
}

export async function forgetWorkflowIdsOf(sql: Sql, accountId: string): Promise<void> {
  await sql.query(
    'UPDATE operations SET workflow_id = NULL, run_id = NULL WHERE account_id = $1 AND finished_at IS NOT NULL',
    [accountId],
  );
}

/** The operations that may still commit, other than closures. */
export async function lockOpenWrites(tx: Transaction): Promise<string[]> {
  const open = await select(tx, `finished_at IS NULL AND state = 'open' AND kind <> 'close' FOR UPDATE`, []);
  return open.map(({ id }) => id);
}

export async function deleteOperations(tx: Transaction, ids: string[]): Promise<void> {
  await tx.query('DELETE FROM operations WHERE id = ANY($1)', [ids]);
}

export async function deleteOldOperations(sql: Sql, limit: number): Promise<number> {
  const deleted = await sql.query(
    `DELETE FROM operations WHERE id IN (
       SELECT id FROM operations
       WHERE created_at < now() - $1 * interval '1 day' AND finished_at < now() - $1 * interval '1 day'
       LIMIT $2 FOR UPDATE SKIP LOCKED)
     RETURNING id`,
    [REMEMBERED_DAYS, limit],
  );
  return deleted.length;
}
