// The table in which postgresProvisioner records what it has done for each operation.
import type { Sql } from './transaction.ts';

export interface Recorded {
  state: 'new' | 'done' | 'missing' | 'undone';
  ref: string | null;
}

export async function createTable(sql: Sql): Promise<void> {
  // IF NOT EXISTS alone would need the right to create tables even if this one is there.
  if ((await sql(`SELECT WHERE to_regclass('dibs_provisioned') IS NOT NULL`)).length > 0) return;
  await sql(`SELECT pg_advisory_xact_lock(hashtext('dibs_provisioned'))`);
  await sql(`
    CREATE TABLE IF NOT EXISTS dibs_provisioned (
      provisioner text,
      operation_id text,
      state text NOT NULL DEFAULT 'new',
      ref text,
      created_at timestamptz NOT NULL DEFAULT now(),
      PRIMARY KEY (provisioner, operation_id)
    )`);
}

/** A call and its undo can arrive together. The second waits here, and then reads what the first did. */
export async function lockRecord(sql: Sql, name: string, operationId: string): Promise<Recorded> {
  const rows = await sql(
    `INSERT INTO dibs_provisioned AS old (provisioner, operation_id) VALUES ($1, $2)
     ON CONFLICT (provisioner, operation_id) DO UPDATE SET state = old.state
     RETURNING state, ref`,
    [name, operationId],
  );
  return rows[0] as Recorded;
}

export async function saveRecord(sql: Sql, name: string, operationId: string, { state, ref }: Recorded) {
  await sql('UPDATE dibs_provisioned SET state = $3, ref = $4 WHERE provisioner = $1 AND operation_id = $2', [
    name,
    operationId,
    state,
    ref,
  ]);
}
