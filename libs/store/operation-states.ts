// An operation moves from open to succeeded, or from open through undoing to failed. Every move names the state
// that it leaves, so a step that is late or repeated does nothing.
import type { Operation, Step } from '../model/operation.ts';
import { isProvisional, type Outcome, type Refusal } from '../model/outcome.ts';
import type { Plan } from '../model/plan.ts';
import type { Sql, Transaction } from './database.ts';
import { appendEvents } from './events.ts';
import { OPERATION } from './operations.ts';
import { canChooseAgain, endVerification } from './verifications.ts';

export type OpenOperation = { plan: Plan } & Pick<Operation, 'calls'>;

/** The fence of every forward step: returns the operation only while it is open, and locks it so. */
export async function enterStep(tx: Transaction, id: string, step: Step, runId?: string) {
  const [row] = await tx.query<OpenOperation & Pick<Operation, 'actor'>>(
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
 * Stops an open operation's forward steps. A closure that has begun cannot be stopped. If somebody stops it, the
 * failure is theirs, and no longer that of whoever asked for it.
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

/** Ends an operation that is undoing. Returns its answer, which `reworded` replaces, or nothing if it was not undoing. */
export async function markFailed(
  tx: Transaction,
  id: string,
  reworded?: Refusal,
): Promise<Refusal | undefined> {
  const [failed] = await tx.query<Operation & { outcome: Refusal }>(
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
    // The attempt stands, for another password or username.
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

/** Locks an operation that has not finished, and notes that its provisioners are told no more. */
export async function markAbandoned(tx: Transaction, id: string): Promise<Operation | undefined> {
  const query = `UPDATE operations SET abandoned = true WHERE id = $1 AND finished_at IS NULL RETURNING ${OPERATION}`;
  return (await tx.query<Operation>(query, [id]))[0];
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

/** A forward step that fails late, after the undoing began, does not hide what the operation is doing now. */
export async function noteFault(sql: Sql, id: string, step: Step, cause: string, provisioner?: string) {
  await sql.query(
    `UPDATE operations SET step = $2, last_error = $3, provisioner = $4
     WHERE id = $1 AND (state = 'open' OR (state = 'undoing' AND $2 IN ('undo', 'release')))`,
    [id, step, cause, provisioner],
  );
}
