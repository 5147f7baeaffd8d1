import type { Config } from '../config/config.ts';
import { Fault } from '../telemetry/fault.ts';
import type { Database, Sql, Transaction } from './database.ts';
import { assertNoneRenamed, noteRetiredTypes } from './type-names.ts';

type KeyTypes = Config['keys'];

const columns = (types: KeyTypes) => [[...types.keys()], [...types.values()].map((type) => type.fingerprint)];

const readStoredRules = (sql: Sql) =>
  sql.query<{ type: string; fingerprint: string }>('SELECT type, fingerprint FROM key_types');

/** The types whose stored keys were made by other rules than these. */
export async function findOutdatedTypes(sql: Sql, types: KeyTypes): Promise<string[]> {
  return (await readStoredRules(sql))
    .filter(({ type, fingerprint }) => types.has(type) && types.get(type)?.fingerprint !== fingerprint)
    .map(({ type }) => type);
}

/**
 * Every transaction that brings in new keys calls this first. Reading the table holds a lock on it until the commit,
 * so whoever locks it exclusively to change the rules has waited for all writers with the old ones.
 */
export async function assertCurrentRules(sql: Sql, types: KeyTypes): Promise<void> {
  const outdated = await findOutdatedTypes(sql, types);
  if (outdated.length === 0) return;
  throw new Fault(
    `The stored keys of ${outdated.join(', ')} were made by other rules than this configuration's. ` +
      'Run "dibs rekey" to recompute them, or use the configuration that made them.',
  );
}

/**
 * For a read or a health check, which must not wait for a rekey's lock. Until the rekey commits, the old rules still
 * hold.
 */
export async function assertRulesUnlessLocked(sql: Sql, types: KeyTypes): Promise<void> {
  const locks = await sql.query(
    `SELECT FROM pg_locks WHERE relation = 'key_types'::regclass AND mode = 'AccessExclusiveLock'
       AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`,
  );
  if (locks.length === 0) await assertCurrentRules(sql, types);
}

/** True if the database has no rules yet, or has just these for each of the types. */
export async function agreesWithStoredRules(sql: Sql, types: KeyTypes): Promise<boolean> {
  const rows = await readStoredRules(sql);
  const same = rows.filter(({ type, fingerprint }) => types.get(type)?.fingerprint === fingerprint);
  return rows.length === 0 || same.length === types.size;
}

/** Waits for the transactions that are recording an operation, and keeps out further ones. */
export async function lockKeyTypes(tx: Transaction): Promise<void> {
  await tx.query('LOCK TABLE key_types');
}

/**
 * Records the rules of types that are new. A command does no more than this, because a service may be running with the
 * stored rules.
 */
export async function addKeyTypes(sql: Sql, types: KeyTypes): Promise<void> {
  await sql.query(
    'INSERT INTO key_types SELECT * FROM unnest($1::text[], $2::text[]) ORDER BY 1 ON CONFLICT DO NOTHING',
    columns(types),
  );
}

/** Records the rules of types that are new or have no keys yet, and refuses other rules for those that have. */
export async function registerKeyTypes(db: Database, types: KeyTypes): Promise<void> {
  await assertNoneRenamed(db, types);
  await addKeyTypes(db, types);
  await noteRetiredTypes(db, types);
  if ((await findOutdatedTypes(db, types)).length === 0) return;
  await db.transaction(async (tx) => {
    await lockKeyTypes(tx);
    await tx.query(
      `UPDATE key_types SET fingerprint = new.fingerprint
       FROM unnest($1::text[], $2::text[]) AS new (type, fingerprint)
       WHERE key_types.type = new.type
         AND NOT EXISTS (SELECT FROM claims WHERE claims.type = new.type)
         AND NOT EXISTS (SELECT FROM claims WHERE claims.slot = new.type)
         AND NOT EXISTS (
           SELECT FROM operations, json_array_elements(plan->'keys') AS wanted
           WHERE finished_at IS NULL AND new.type IN (wanted->>'type', wanted->>'slot'))`,
      columns(types),
    );
    await assertCurrentRules(tx, types);
  });
}
