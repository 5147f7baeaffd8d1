// A rekey works out every new key in temporary tables, and only then replaces the claims.
import type { KeyValue } from '../keys/index.ts';
import type { KeyRef, WantedKey } from '../model/key.ts';
import { IDLE_TRANSACTION_TIMEOUT_MS } from './connection.ts';
import type { Transaction } from './database.ts';
import { HAS_LAPSED } from './duplicates.ts';

/** A claim that has not expired. */
export interface StagedClaim extends KeyRef {
  /** The type that it is held under. */
  type: string;
  value: KeyValue;
  /** Its own scope, or that of its account or reservation, which a type that becomes scoped needs. */
  holderScope: string | null;
}

/** A claim with its new key, or with the reason why it has none. The digests are there if the key changes. */
export type Recomputed = { old: KeyRef } & (
  { next: WantedKey; oldDigests?: string[]; newDigest?: string } | { problem: string }
);

/** Bounds memory, and keeps round trips a small part of the time. */
const ROWS_PER_BATCH = 2000;

export interface Holder {
  type: string;
  value: KeyValue;
  state: 'owned' | 'reserved' | 'retained';
  accountId: string | null;
  reservationId: string | null;
}

const HOLDER = `json_build_object(
  'type', coalesce(slot, type), 'value', value, 'state', state, 'accountId', account_id, 'reservationId', reservation_id)`;

/** Makes a rekey that is paused, as by Ctrl-Z, lose its locks. */
export async function limitStalls(tx: Transaction): Promise<void> {
  await tx.query(`SET LOCAL idle_in_transaction_session_timeout = ${IDLE_TRANSACTION_TIMEOUT_MS}`);
}

/** Blocks writes to claims, but not reads. It locks the tables in the same order as `lockReservation`. */
export async function lockClaimsTable(tx: Transaction): Promise<void> {
  await tx.query('LOCK TABLE reservations, claims IN EXCLUSIVE MODE');
}

/** Counts the unfinished operations whose plans hold keys of these types, as the old rules made them. */
export async function countOperationsOn(tx: Transaction, types: string[]): Promise<number> {
  const found = await tx.query(
    `SELECT FROM operations WHERE finished_at IS NULL AND (
       EXISTS (SELECT FROM json_array_elements(plan->'keys') AS wanted WHERE ARRAY[wanted->>'type', wanted->>'slot'] && $1)
       OR (plan->'account'->'keys')::jsonb ?| $1 OR (plan->'previous'->'keys')::jsonb ?| $1)`,
    [types],
  );
  return found.length;
}

export async function* inBatches<Row extends object>(tx: Transaction, select: string, values?: unknown[]) {
  await tx.query(`DECLARE stored CURSOR FOR ${select}`, values);
  for (;;) {
    const batch = await tx.query<Row>(`FETCH ${ROWS_PER_BATCH} FROM stored`);
    if (batch.length === 0) break;
    yield batch;
  }
  await tx.query('CLOSE stored');
}

/** Copies the claims that still hold, in these sets or under these types, and yields them in batches. */
export async function* stageClaims(tx: Transaction, types: string[]): AsyncGenerator<StagedClaim[]> {
  await tx.query(
    `CREATE TEMPORARY TABLE held ON COMMIT DROP AS
     SELECT claims.*, coalesce(nullif(claims.scope, ''), accounts.scope, reservations.scope) AS holder_scope FROM claims
     LEFT JOIN accounts ON accounts.id = account_id LEFT JOIN reservations ON reservations.id = reservation_id
     WHERE (type = ANY($1) OR slot = ANY($1))
       AND claims.state IS NOT NULL AND coalesce(claims.expires_at > clock_timestamp(), true)`,
    [types],
  );
  await tx.query(
    `CREATE TEMPORARY TABLE recomputed (
       type text COLLATE "C", scope text COLLATE "C", key text COLLATE "C",
       new_type text COLLATE "C", new_scope text COLLATE "C", new_key text COLLATE "C", new_likeness bigint[],
       old_digests text[], new_digest text, problem text) ON COMMIT DROP`,
  );
  yield* inBatches<StagedClaim>(
    tx,
    'SELECT type AS set, scope, key, coalesce(slot, type) AS type, value, holder_scope AS "holderScope" FROM held',
  );
}

export async function stageNewKeys(tx: Transaction, batch: Recomputed[]): Promise<void> {
  const rows = batch.map(({ old: { set, scope, key }, ...result }) => ({
    type: set,
    scope,
    key,
    ...('next' in result
      ? {
          new_type: result.next.set,
          new_scope: result.next.scope,
          new_key: result.next.key,
          new_likeness: result.next.likeness,
          old_digests: result.oldDigests,
          new_digest: result.newDigest,
        }
      : result),
  }));
  await tx.query('INSERT INTO recomputed SELECT * FROM json_populate_recordset(NULL::recomputed, $1)', [
    JSON.stringify(rows),
  ]);
}

/** Of claims that come to share a key, rank 1 has the best right to it: an owner, a reservation, the longest retention. */
export async function rankNewKeys(tx: Transaction): Promise<{ keys: number; changed: number }> {
  await tx.query('ANALYZE held, recomputed');
  await tx.query(
    `CREATE TEMPORARY TABLE rekeyed ON COMMIT DROP AS
     SELECT *, (type, scope, key) <> (new_type, new_scope, new_key) AS changed, row_number() OVER (
       PARTITION BY new_type, new_scope, new_key
       ORDER BY state = 'retained', state = 'reserved', expires_at DESC, since, account_id) AS rank
     FROM held JOIN recomputed USING (type, scope, key)`,
  );
  await tx.query('ANALYZE rekeyed');
  const [counts] = await tx.query<{ keys: number; changed: number }>(
    'SELECT count(*)::int AS keys, count(*) FILTER (WHERE changed)::int AS changed FROM rekeyed',
  );
  return counts ?? { keys: 0, changed: 0 };
}

/** The keys that several owners or reservations would share. */
export function findCollisions(tx: Transaction) {
  return tx.query<{ type: string; scope: string | null; normalized: string; holders: Holder[] }>(
    `SELECT new_type AS type, nullif(new_scope, '') AS scope, new_key AS normalized, json_agg(${HOLDER} ORDER BY rank) AS holders
     FROM rekeyed WHERE problem IS NULL AND state <> 'retained'
     GROUP BY new_type, new_scope, new_key HAVING count(*) > 1 ORDER BY new_type, new_scope, new_key`,
  );
}

/** The claims whose values are no longer valid, and the retentions whose keys go to a better right. */
export async function findUnplaced(tx: Transaction): Promise<(Holder & { problem: string | null })[]> {
  const rows = await tx.query<{ holder: Holder; problem: string | null }>(
    `SELECT ${HOLDER} AS holder, problem FROM rekeyed
     WHERE problem IS NOT NULL OR (state = 'retained' AND rank > 1) ORDER BY type, scope, key`,
  );
  return rows.map(({ holder, problem }) => ({ ...holder, problem }));
}

/**
 * Replaces the claims. Call it after `lockKeyTypes` and `lockClaimsTable`, if there is no collision. `staged` is what
 * `stageClaims` was given.
 */
export async function switchKeys(
  tx: Transaction,
  staged: string[],
  fingerprints: Map<string, string>,
): Promise<void> {
  // An update in place would trip over the unique index where one claim's new key is another's old one.
  await tx.query('DELETE FROM claims WHERE type = ANY($1) OR slot = ANY($1)', [staged]);
  await tx.query(
    `INSERT INTO claims (
       type, scope, key, likeness, slot, place, state, account_id, reservation_id, value, verified, since, expires_at)
     SELECT new_type, new_scope, new_key, new_likeness, nullif(coalesce(slot, type), new_type),
       place, state, account_id, reservation_id, value, verified, since, expires_at
     FROM rekeyed WHERE problem IS NULL AND rank = 1`,
  );
  // An account shows its normalized keys, so its ETag must move with them.
  await tx.query(
    `WITH revised AS (
       UPDATE accounts SET version = version + 1, updated_at = now()
       FROM (SELECT account_id, json_agg(DISTINCT coalesce(slot, type)) AS types FROM rekeyed
             WHERE state = 'owned' AND key <> new_key GROUP BY account_id) AS changed
       WHERE id = account_id RETURNING id, version, types)
     INSERT INTO events (type, data)
     SELECT 'account.updated', json_build_object('accountId', id, 'version', version, 'keyTypes', types, 'source', 'rekey')
     FROM revised`,
  );
  // An erasure finds the sign-ups for an account's email by its key.
  await tx.query(
    'UPDATE verifications SET email = new_key FROM rekeyed WHERE email = key AND key <> new_key',
  );
  // The new claims count as unscanned, so the next scan opens the cases that the new rules bring.
  await tx.query(
    `DELETE FROM duplicates WHERE type IN (SELECT type FROM held UNION SELECT unnest($1::text[])) AND ${HAS_LAPSED}`,
    [staged],
  );
  await tx.query(
    `UPDATE key_types SET fingerprint = new.fingerprint
     FROM unnest($1::text[], $2::text[]) AS new (type, fingerprint) WHERE key_types.type = new.type`,
    [[...fingerprints.keys()], [...fingerprints.values()]],
  );
}
