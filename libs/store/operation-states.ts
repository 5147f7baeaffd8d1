// An operation moves from open to succeeded, or from open through undoing to failed. Every move names the state
// that it leaves, so a step that is late or repeated does nothing.
import type { Operation, Step } from '../model/operation.ts';
import { isProvisional, type Outcome, type Refusal } from '../model/outcome.ts';
import type { Plan } from '../model/plan.ts';
import type { Sql, Transaction } from './database.ts';
import { appendEvents } from './events.ts';
import { OPERATION } from './operations.ts';
import { queryWithPlans } from './plans.ts';
import { canChooseAgain, endVerification } from './verifications.ts';

export type OpenOperation = { plan: Plan } & Pick<Operation, 'calls'>;

/** The fence of every forward step: locks and returns the operation if it is open, and otherwise returns nothing. */
export async function enterStep(tx: Transaction, id: string, step: Step, runId?: string) {
  const [row] = await queryWithPlans<OpenOperation & Pick<Operation, 'actor'>>(
    tx,
    `UPDATE operations SET begun = true, step = $2, run_id = coalesce($3, run_id),
       provisioner = CASE WHEN step = $2 THEN provisioner END, last_error = CASE WHEN step = $2 THEN last_error END
     WHERE id = $1 AND state = 'open' RETURNING plan, calls, actor`,
    [id, step, runId],
  );
  tx.actor = row?.actor;
  return row;
}

const FINISHED = `plan = NULL, calls = '{}', provisioner = NULL, step = 'done', finished_at = now()`;

export async function markSucceeded(tx: Transaction, id: string, outcome: Outcome): Promise<void> {
  await tx.query(
    `UPDATE operations SET state = 'succeeded', outcome = $2, last_error = NULL, ${FINISHED}
     WHERE id = $1 AND state = 'open'`,
    [id, JSON.stringify(outcome)],
  );
}

/**
 * Stops an open operation's forward steps, unless it is a closure that has begun. `by` is whoever stopped it, and takes
 * the place of the requester as the actor of the failure.
 */
export async function markUndoing(
  sql: Sql,
  id: string,
  refusal: Refusal,
  by?: { actor?: string },
): Promise<void> {
  await sql.query(
    `UPDATE operations SET state = 'undoing', step = 'undo', outcome = $2, actor = CASE WHEN $3 THEN $4 ELSE actor END
     WHERE id = $1 AND state = 'open' AND NOT (kind = 'close' AND begun)`,
    [id, JSON.stringify(refusal), by !== undefined, by?.actor],
  );
}

/**
 * Ends an operation that is undoing, and returns its refusal, or nothing if it was not undoing. `reworded` replaces the
 * refusal.
 */
export async function markFailed(
  tx: Transaction,
  id: string,
  reworded?: Refusal,
): Promise<Refusal | undefined> {
  const [failed] = await queryWithPlans<Operation & { outcome: Refusal }>(
    tx,
    `UPDATE operations SET state = 'failed', outcome = coalesce($2, outcome), ${FINISHED}
     WHERE id = $1 AND state = 'undoing' RETURNING ${OPERATION}`,
    [id, reworded && JSON.stringify(reworded)],
  );
  if (!failed) return undefined;
  tx.actor = failed.actor;
  const { accountId, kind, outcome, verificationId } = failed;
  if (isProvisional(outcome)) {
    await tx.query('UPDATE operations SET idempotency_key = NULL, verification_id = NULL WHERE id = $1', [
      id,
    ]);
  } else if (verificationId && (await canChooseAgain(tx, verificationId, outcome.errors))) {
    // The verification stays open, so that the person can confirm again with another password or username.
    await tx.query('UPDATE operations SET verification_id = NULL WHERE id = $1', [id]);
  } else if (verificationId) {
    await endVerification(tx, verificationId);
  }
  await appendEvents(tx, [
    { type: 'operation.failed', data: { accountId, operationId: id, kind, reason: outcome.reason } },
  ]);
  return outcome;
}

/** Fails an operation that has done nothing yet. One that has begun is left to its workflow. */
export async function failIfNotBegun(tx: Transaction, id: string, refusal: Refusal): Promise<void> {
  const untouched = await tx.query('SELECT FROM operations WHERE id = $1 AND NOT begun FOR UPDATE', [id]);
  if (untouched.length === 0) return;
  await markUndoing(tx, id, refusal);
  await markFailed(tx, id);
}

/** Marks an unfinished operation as abandoned, which locks it. Returns nothing if it has finished. */
export async function markAbandoned(tx: Transaction, id: string): Promise<Operation | undefined> {
  const query = `UPDATE operations SET abandoned = true WHERE id = $1 AND finished_at IS NULL RETURNING ${OPERATION}`;
  return (await queryWithPlans<Operation>(tx, query, [id]))[0];
}

/** Records the run that was started for an operation, unless a later one has taken over. */
export async function noteFirstRun(sql: Sql, id: string, runId: string): Promise<void> {
  await sql.query('UPDATE operations SET run_id = $2 WHERE id = $1 AND run_id IS NULL', [id, runId]);
}

export async function noteTakeover(sql: Sql, id: string, workflowId: string, runId: string): Promise<void> {
  await sql.query(
    'UPDATE operations SET workflow_id = $2, run_id = $3 WHERE id = $1 AND finished_at IS NULL',
    [id, workflowId, runId],
  );
}

/**
 * Notes why a step failed. Once the undo has begun, a forward step that fails late is ignored, so that the row shows
 * the undo.
 */
export async function noteFault(sql: Sql, id: string, step: Step, cause: string, provisioner?: string) {
  await sql.query(
    `UPDATE operations SET step = $2, last_error = $3, provisioner = $4
     WHERE id = $1 AND (state = 'open' OR (state = 'undoing' AND $2 IN ('undo', 'release')))`,
    [id, step, cause, provisioner],
  );
}

/** An operation's steps may run on any worker, so its row says which trace they belong to. */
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
