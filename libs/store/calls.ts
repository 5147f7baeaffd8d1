// What an operation has sent to its provisioners, in its own row.
import type { Calls } from '../model/calls.ts';
import type { Sql } from './database.ts';
import type { OpenOperation } from './operation-states.ts';
import { queryWithPlans } from './plans.ts';

type Counter = Exclude<keyof Calls, 'ref' | 'memo'>;

/** SQL for the calls of provisioner $2, with one added to the counter $3. */
const COUNTED = `coalesce(calls->$2::text, '{}') ||
  jsonb_build_object($3::text, coalesce((calls->$2::text->>$3::text)::int, 0) + 1)`;

/** The fence of a create or an update, as `enterStep` is of the other steps. It counts the try that is about to be sent. */
export async function beginCall(sql: Sql, id: string, name: string, runId?: string) {
  const [row] = await queryWithPlans<OpenOperation>(
    sql,
    `UPDATE operations SET begun = true, provisioner_called = true, run_id = coalesce($4, run_id),
       step = 'provision', provisioner = $2, last_error = CASE WHEN provisioner = $2 THEN last_error END,
       calls = calls || jsonb_build_object($2::text, ${COUNTED})
     WHERE id = $1 AND state = 'open' RETURNING plan, calls`,
    [id, name, 'sent' satisfies Counter, runId],
  );
  return row;
}

/** Adds one to a counter of the operation's calls to a provisioner, and keeps the ref if the provisioner gave one. */
export async function countCall(sql: Sql, id: string, name: string, counter: Counter, ref?: string) {
  await sql.query(
    `UPDATE operations SET calls = calls || jsonb_build_object(
       $2::text, ${COUNTED} || jsonb_strip_nulls(jsonb_build_object('ref', $4::text)))
     WHERE id = $1 AND finished_at IS NULL`,
    [id, name, counter, ref],
  );
}

/** Keeps only the first memo: a later try of the update may find what an earlier one wrote. */
export async function noteMemo(sql: Sql, id: string, name: string, memo: unknown): Promise<void> {
  await sql.query(
    `UPDATE operations SET calls = jsonb_set(calls, ARRAY[$2::text, 'memo'], $3::jsonb)
     WHERE id = $1 AND finished_at IS NULL AND calls->$2::text->'memo' IS NULL`,
    [id, name, JSON.stringify(memo ?? null)],
  );
}

/** A healthy call is over by now, and one that hangs has no error yet. */
const WAITING_AFTER = '10 seconds';

/** The unfinished operations that a provisioner holds up, oldest first. */
export function findWaitingFor(sql: Sql, name: string) {
  return sql.query<{ id: string; lastError: string | null }>(
    `SELECT id, CASE WHEN provisioner = $1 THEN last_error END AS "lastError" FROM operations
     WHERE finished_at IS NULL AND calls->$1::text->'told' IS NULL AND (calls->$1::text->'unheard' IS NOT NULL
       OR (provisioner = $1 AND (last_error IS NOT NULL OR created_at < now() - $2::interval)))
     ORDER BY created_at`,
    [name, WAITING_AFTER],
  );
}
