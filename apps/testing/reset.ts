import { WorkflowNotFoundError } from '@temporalio/common';
import type { Services } from '../../libs/operations/services.ts';
import type { Database } from '../../libs/store/database.ts';
import { LostRace } from '../../libs/telemetry/fault.ts';
import { callTemporal } from '../../libs/temporal/call.ts';

/** What a running Dibs has read once, or wrote as it started. */
const KEPT_TABLES = ['dibs_migrations', 'secret', 'key_types', 'jobs'];
/** Well under PostgreSQL's second of waiting before it looks for a deadlock. */
const DEADLOCK_TIMEOUT = '20ms';

/** Empties a Dibs that goes on running. Event ids go on too, so that a reader's cursor stays valid. */
export async function resetDibs({ db, temporal }: Services): Promise<void> {
  // The rows go first, which stops every run at its next step. Temporal's list may lack a run that has just started.
  const workflowIds = new Set(await emptyTables(db));
  await callTemporal(temporal, async () => {
    const running = temporal.workflow.list({ query: "ExecutionStatus = 'Running'" });
    for await (const { workflowId } of running) workflowIds.add(workflowId);
  });
  const ending = [...workflowIds].map((id) =>
    callTemporal(temporal, () => temporal.workflow.getHandle(id).terminate('Reset')).catch(
      (error: unknown) => {
        if (!(error instanceof WorkflowNotFoundError)) throw error;
      },
    ),
  );
  await Promise.all(ending);
}

/** Returns the workflow IDs of the operations that were unfinished. */
async function emptyTables(db: Database): Promise<string[]> {
  try {
    return await db.transaction(async (tx) => {
      const tables = await tx.query<{ name: string }>(
        `SELECT quote_ident(tablename) AS name FROM pg_tables
         WHERE schemaname = current_schema() AND tablename <> ALL($1)`,
        [KEPT_TABLES],
      );
      const names = tables.map(({ name }) => name).join();
      await tx.query(`SET LOCAL deadlock_timeout = '${DEADLOCK_TIMEOUT}'; LOCK ${names}`);
      const unfinished = await tx.query<{ id: string }>(
        'SELECT workflow_id AS id FROM operations WHERE finished_at IS NULL AND workflow_id IS NOT NULL',
      );
      await tx.query(`TRUNCATE ${names}`);
      return unfinished.map(({ id }) => id);
    });
  } catch (error) {
    // A step had locked the same tables in another order.
    if (error instanceof LostRace) return emptyTables(db);
    throw error;
  }
}
