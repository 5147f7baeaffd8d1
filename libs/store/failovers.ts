// After a failover the database may lack its last commits. Dibs cannot tell which, so it assumes the worst.
import type { Sql } from './database.ts';

/** More events than a standby can lag behind. */
const EVENT_IDS_SKIPPED = 1_000_000_000;

/** Leaves out a provisioner whose user is only being linked: an undo would delete that user. */
const TO_BE_CALLED = `
  FROM json_to_recordset(plan->'provisioners') AS planned (name text, action text) WHERE action IS DISTINCT FROM 'check'`;

/** Adds an unanswered try for each provisioner that an operation calls, so that an undo goes to them all. */
const DOUBT_CALLS = `
  UPDATE operations SET provisioner_called = true, calls = calls || (
    SELECT jsonb_object_agg(name, coalesce(calls->name, '{}') ||
      jsonb_build_object('sent', coalesce((calls->name->>'sent')::int, 0) + 1)) ${TO_BE_CALLED})
  WHERE finished_at IS NULL AND kind IN ('create', 'change') AND EXISTS (SELECT ${TO_BE_CALLED})`;

/** For an operation whose record of its calls cannot be trusted. */
export async function doubtCalls(sql: Sql, operationId: string): Promise<void> {
  await sql.query(`${DOUBT_CALLS} AND id = $1`, [operationId]);
}

/**
 * Does two things once for each failover: skips the event ids that the old primary may have given out, and doubts the
 * calls of every unfinished operation. The next failover can lose a skip, so it skips once for each timeline that has
 * passed.
 */
export async function noticeFailover(sql: Sql): Promise<void> {
  await sql.query(
    `WITH noticed AS (
       UPDATE failovers SET timeline = dibs_timeline(), count = failovers.count + 1 FROM failovers AS before
       WHERE coalesce(failovers.timeline, 0) <> dibs_timeline()
       RETURNING greatest(1, failovers.timeline - before.timeline) AS timelines
     ), doubted AS (${DOUBT_CALLS} AND EXISTS (SELECT FROM noticed))
     SELECT setval('event_positions', nextval('event_positions') + timelines * ${EVENT_IDS_SKIPPED}) FROM noticed`,
    [],
  );
}

/** How many failovers Dibs has noticed. */
export async function countFailovers(sql: Sql): Promise<number> {
  return (await sql.query<{ count: number }>('SELECT count FROM failovers', []))[0]?.count ?? 0;
}

/** True if the server has a standby, and a commit does not wait for any. */
export async function replicatesAsynchronously(sql: Sql): Promise<boolean> {
  const found = await sql.query(
    `SELECT FROM pg_stat_replication
     WHERE current_setting('synchronous_standby_names') = '' OR current_setting('synchronous_commit') = 'local'`,
  );
  return found.length > 0;
}

/** For a database that was restored from a dump, which shows no new timeline. */
export async function skipEventIds(sql: Sql): Promise<void> {
  await sql.query(`SELECT setval('event_positions', nextval('event_positions') + ${EVENT_IDS_SKIPPED})`);
}
