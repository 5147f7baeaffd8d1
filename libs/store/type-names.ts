// A type's name is part of each of its keys. Under another name the same values would be free, so a name that has gone
// from the configuration has to be renamed or dropped in the database too.
import type { Config } from '../config/config.ts';
import { Fault } from '../telemetry/fault.ts';
import type { Sql, Transaction } from './database.ts';
import { endVerification } from './verifications.ts';

type KeyTypes = Config['keys'];

/** The claims that are held under a type, in its own set or in one that it shares. Each half has an index. */
const heldAs = (type: string) => `(claims.type = ${type} AND claims.slot IS NULL OR claims.slot = ${type})`;

const HAS_KEYS = `(EXISTS (SELECT FROM claims WHERE ${heldAs('key_types.type')}) OR EXISTS (
  SELECT FROM operations, json_array_elements(plan->'keys') AS wanted
  WHERE finished_at IS NULL AND coalesce(wanted->>'slot', wanted->>'type') = key_types.type))`;

/** The types that have keys, and that this configuration lacks. */
export async function findGoneTypes(sql: Sql, types: KeyTypes): Promise<string[]> {
  const rows = await sql.query<{ type: string }>(
    `SELECT type FROM key_types WHERE CASE WHEN type <> ALL($1) THEN ${HAS_KEYS} END ORDER BY type`,
    [[...types.keys()]],
  );
  return rows.map(({ type }) => type);
}

/** Refuses a configuration in which a type with keys has gone and a new one has come, but for the `settled` names. */
export async function assertNoneRenamed(
  sql: Sql,
  types: KeyTypes,
  settled: (string | null)[] = [],
): Promise<void> {
  const gone = (await findGoneTypes(sql, types)).filter((name) => !settled.includes(name));
  if (!gone[0]) return;
  const known = await sql.query<{ type: string }>(
    `SELECT type FROM key_types WHERE NOT retired OR ${HAS_KEYS}`,
  );
  const added = [...types.keys()].filter(
    (name) => !settled.includes(name) && !known.some(({ type }) => type === name),
  );
  if (!added[0]) return;
  throw new Fault(
    `The database has keys of ${gone.join(', ')}, which this configuration lacks, and ${added.join(', ')} is new in it. ` +
      `If that is a new name, the old keys could get second owners: run "dibs rekey --rename ${gone[0]}=${added[0]}". ` +
      `If not, put ${gone[0]} back, or delete its keys with "dibs rekey --drop ${gone[0]}".`,
  );
}

export async function noteRetiredTypes(sql: Sql, types: KeyTypes): Promise<void> {
  await sql.query('UPDATE key_types SET retired = NOT retired WHERE retired = (type = ANY($1))', [
    [...types.keys()],
  ]);
}

/** Enough accounts to start mending with, and few enough for a message. */
const ACCOUNTS_SHOWN = 10;

/** Call it under a rekey's locks. The keys' likenesses, which are made with the name, are left for the rekey to redo. */
export async function renameType(tx: Transaction, from: string, to: string): Promise<void> {
  await refuseFor(
    tx,
    `${from} and ${to} have the same key, or keys of the same account`,
    `SELECT coalesce(old.account_id, 'a reservation') AS id FROM claims AS old WHERE $1 IN (type, slot) AND (
       type = $1 AND EXISTS (SELECT FROM claims WHERE (type, scope, key) = ($2, old.scope, old.key)) OR
       coalesce(slot, type) = $1 AND state = 'owned' AND EXISTS (
         SELECT FROM claims WHERE account_id = old.account_id AND state = 'owned' AND ${heldAs('$2')}))`,
    [from, to],
  );
  await retire(tx, from, [from, to]);
  await tx.query('UPDATE claims SET slot = nullif($2, type) WHERE slot = $1', [from, to]);
  await tx.query('UPDATE claims SET type = $2, slot = nullif(slot, $2) WHERE type = $1', [from, to]);
  await tx.query('UPDATE former_owners SET type = $2 WHERE type = $1', [from, to]);
  await tx.query(
    `UPDATE duplicates AS old SET type = $2 WHERE type = $1 AND NOT EXISTS (
       SELECT FROM duplicates WHERE (account_id, similar_to, type) = (old.account_id, old.similar_to, $2))`,
    [from, to],
  );
  await tx.query(`INSERT INTO key_types VALUES ($1, '') ON CONFLICT (type) DO UPDATE SET retired = false`, [
    to,
  ]);
}

/** Call it under a rekey's locks. Returns how many keys it deleted. */
export async function dropType(tx: Transaction, type: string): Promise<number> {
  await refuseFor(
    tx,
    `An account needs a key, and some have none but their ${type}`,
    `SELECT account_id AS id FROM claims WHERE ${heldAs('$1')} AND state = 'owned' AND NOT EXISTS (
       SELECT FROM claims AS other
       WHERE account_id = claims.account_id AND coalesce(slot, type) <> $1 AND state = 'owned')`,
    [type],
  );
  await retire(tx, type, [type]);
  await tx.query('DELETE FROM former_owners WHERE type = $1', [type]);
  await tx.query(`DELETE FROM duplicates WHERE type = $1 AND state = 'open'`, [type]);
  const [dropped] = await tx.query<{ count: number }>(
    `WITH dropped AS (DELETE FROM claims WHERE ${heldAs('$1')} RETURNING 1) SELECT count(*)::int FROM dropped`,
    [type],
  );
  return dropped?.count ?? 0;
}

async function refuseFor(tx: Transaction, obstacle: string, select: string, values: string[]): Promise<void> {
  const found = await tx.query<{ id: string }>(`${select} LIMIT ${ACCOUNTS_SHOWN}`, values);
  if (found.length === 0) return;
  const ids = found.map(({ id }) => id).join(', ');
  throw new Fault(`Nothing was changed. ${obstacle}. Change or close those first, such as: ${ids}`);
}

async function retire(tx: Transaction, type: string, changedTypes: string[]): Promise<void> {
  // No rules have this fingerprint, so a process that still has the type writes no more, whatever its release.
  await tx.query(`UPDATE key_types SET fingerprint = 'retired', retired = true WHERE type = $1`, [type]);
  // An account shows its keys by type, so its ETag must move.
  await tx.query(
    `WITH revised AS (
       UPDATE accounts SET version = version + 1, updated_at = now()
       WHERE id IN (SELECT account_id FROM claims WHERE ${heldAs('$1')} AND state = 'owned') RETURNING id, version)
     INSERT INTO events (type, data)
     SELECT 'account.updated', json_build_object('accountId', id, 'version', version, 'keyTypes', $2::text[], 'source', 'rekey')
     FROM revised`,
    [type, changedTypes],
  );
  // These verifications name the retired type, so they could never be confirmed.
  const verifications = await tx.query<{ id: string }>(
    `SELECT id FROM verifications WHERE draft->'keys'->$1::text IS NOT NULL ORDER BY id FOR UPDATE`,
    [type],
  );
  for (const { id } of verifications) await endVerification(tx, id);
}
