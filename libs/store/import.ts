// An import remembers the rows that it has accepted in temporary tables, so its memory does not grow with the file.
// Look-ups are LATERAL subqueries with a LIMIT, which are index probes whatever the statistics say: they know nothing
// of temporary tables, and lag far behind a table that is being filled.
import type { Addition, Candidate } from '../model/candidate.ts';
import type { Claim } from '../model/claim.ts';
import type { Data } from '../model/data.ts';
import type { KeyRef } from '../model/key.ts';
import { LostRace } from '../telemetry/fault.ts';
import { keyColumns, slotOf } from './claims.ts';
import { IDLE_TRANSACTION_TIMEOUT_MS } from './connection.ts';
import type { Session, Sql, Transaction } from './database.ts';
import type { ClaimsTable } from './duplicates.ts';

export async function beginImport(session: Session): Promise<void> {
  await session.query(
    'CREATE TEMPORARY TABLE import_rows (id text COLLATE "C" PRIMARY KEY, line integer NOT NULL)',
  );
  await session.query(
    `CREATE TEMPORARY TABLE import_verified (
       type text COLLATE "C", scope text COLLATE "C", key text COLLATE "C", line integer, PRIMARY KEY (type, scope, key))`,
  );
  await session.query('CREATE TEMPORARY TABLE dry_run_claims (LIKE claims INCLUDING ALL)');
  await limitStalls(session);
  // Every statement here is a series of index probes. While the tables are small a scan looks cheaper, and the check
  // of a foreign key would keep that plan to the end.
  for (const setting of ['enable_seqscan', 'enable_hashjoin', 'enable_mergejoin', 'jit']) {
    await session.query(`SET ${setting} = off`);
  }
}

/**
 * Makes an import that is paused, as by Ctrl-Z, lose its locks. The second limit needs PostgreSQL 17, and covers a
 * process that stopped in the middle of a message, which does not count as idle.
 */
async function limitStalls(session: Session): Promise<void> {
  await session.query(`SET idle_in_transaction_session_timeout = ${IDLE_TRANSACTION_TIMEOUT_MS}`);
  await session.query(
    `SELECT set_config(name, '2min', false) FROM pg_settings WHERE name = 'transaction_timeout'`,
  );
}

/** Only the events tell where an account came from, and which of its keys a request has changed since. */
const CHANGED_TYPES = `
  SELECT jsonb_path_query_array(
    coalesce(jsonb_agg(events.data->'keyTypes') FILTER (WHERE events.data->>'source' IS NULL), '[]'), '$[*][*]')
  FROM events WHERE (events.data->>'accountId') COLLATE "C" = wanted.id AND type LIKE 'account.%'
  HAVING bool_or(events.data->>'source' = 'import')`;

/** What is known of an account id. */
export interface KnownId {
  id: string;
  /** The line of this file that has it. */
  line: number | null;
  state: 'open' | 'closed' | 'erased' | null;
  scope: string | null;
  data: Data | null;
  refs: Record<string, string> | null;
  suspended: boolean | null;
  version: number;
  /** The types whose keys a request has changed since its import. Null if no import made it, or nobody asked. */
  changedTypes: string[] | null;
  keyCount: number;
  inOperation: boolean;
}

/** Leaves out the ids that are unused. */
export function findKnownIds(sql: Sql, ids: string[], withChanges: boolean): Promise<KnownId[]> {
  return sql.query<KnownId>(
    `SELECT id, line, state, scope, data, refs, suspended, version, busy IS NOT NULL AS "inOperation",
       CASE WHEN $2 THEN (${CHANGED_TYPES}) END AS "changedTypes",
       (SELECT count(*)::int FROM claims WHERE account_id = wanted.id AND claims.state = 'owned') AS "keyCount"
     FROM (SELECT id FROM import_rows WHERE id = ANY($1)
           UNION SELECT id FROM accounts WHERE id = ANY($1)
           UNION SELECT account_id FROM operations WHERE account_id = ANY($1) AND finished_at IS NULL) AS wanted
     LEFT JOIN LATERAL (SELECT line FROM import_rows WHERE id = wanted.id LIMIT 1) AS earlier ON true
     LEFT JOIN LATERAL (
       SELECT state, scope, data, refs, suspended, version FROM accounts WHERE id = wanted.id LIMIT 1) AS account ON true
     LEFT JOIN LATERAL (
       SELECT true AS busy FROM operations WHERE account_id = wanted.id AND finished_at IS NULL LIMIT 1) AS work ON true`,
    [ids, withChanges],
  );
}

/** A claim on one of a batch's keys. `line` is the line of this file that has the claim's account. */
export type KnownClaim = Pick<Claim, keyof KeyRef | 'type' | 'state' | 'accountId' | 'operationId'> & {
  line: number | null;
};

/** Leaves out the keys that have no claim. */
export function findKnownClaims(sql: Sql, keys: KeyRef[], table: ClaimsTable): Promise<KnownClaim[]> {
  return sql.query<KnownClaim>(
    `SELECT type AS set, scope, key, coalesce(slot, type) AS type, account_id AS "accountId", operation_id AS "operationId",
       CASE WHEN expires_at <= clock_timestamp() THEN NULL ELSE state END AS state,
       (SELECT line FROM import_rows WHERE id = account_id) AS line
     FROM unnest($1::text[], $2::text[], $3::text[]) AS wanted (t, s, k),
       LATERAL (SELECT * FROM ${table} WHERE type = t AND scope = s AND key = k LIMIT 1) AS claim`,
    keyColumns(keys),
  );
}

export async function rememberLines(sql: Sql, rows: Candidate[]): Promise<void> {
  await sql.query('INSERT INTO import_rows SELECT * FROM unnest($1::text[], $2::integer[])', [
    rows.map(({ id }) => id),
    rows.map(({ line }) => line),
  ]);
}

/** The first line of the file that has this key verified. */
export type VerifiedLine = KeyRef & { line: number };

export async function rememberVerified(sql: Sql, rows: Candidate[]): Promise<void> {
  const keys = rows.flatMap(({ keys, line }) =>
    keys.filter((key) => key.verified).map((key) => ({ ...key, line })),
  );
  await sql.query(
    `INSERT INTO import_verified SELECT * FROM unnest($1::text[], $2::text[], $3::text[], $4::integer[])
     ON CONFLICT DO NOTHING`,
    [...keyColumns(keys), keys.map(({ line }) => line)],
  );
}

export function findVerifiedLines(sql: Sql, keys: KeyRef[]): Promise<VerifiedLine[]> {
  return sql.query<VerifiedLine>(
    `SELECT type AS set, scope, key, line FROM unnest($1::text[], $2::text[], $3::text[]) AS wanted (t, s, k),
       LATERAL (SELECT * FROM import_verified WHERE type = t AND scope = s AND key = k LIMIT 1) AS found
     WHERE EXISTS (SELECT FROM import_verified)`,
    keyColumns(keys),
  );
}

export async function deleteExpiredClaims(tx: Transaction, keys: KeyRef[]): Promise<void> {
  await tx.query(
    `DELETE FROM claims WHERE (type, scope, key) IN (SELECT * FROM unnest($1::text[], $2::text[], $3::text[]))
       AND expires_at <= clock_timestamp() AND operation_id IS NULL`,
    keyColumns(keys),
  );
}

/** Fails with `LostRace` if an id has been taken since it was looked up. */
export async function insertAccounts(tx: Transaction, rows: Candidate[]): Promise<void> {
  await tx.query(
    `INSERT INTO accounts (id, scope, data, refs, created_at, suspended)
     SELECT id, scope, data, refs, coalesce(created_at, now()), suspended
     FROM unnest($1::text[], $2::text[], $3::json[], $4::jsonb[], $5::timestamptz[], $6::bool[])
       AS given (id, scope, data, refs, created_at, suspended)`,
    [
      rows.map(({ id }) => id),
      rows.map(({ scope }) => scope),
      rows.map(({ json }) => json),
      rows.map(({ refs }) => refs && JSON.stringify(refs)),
      rows.map(({ createdAt }) => createdAt),
      rows.map(({ suspended }) => suspended ?? false),
    ],
  );
}

/**
 * Fails with `LostRace` if an account has changed since it was looked up. It raises each version, so that a request
 * which was planned before cannot commit.
 */
export async function extendAccounts(tx: Transaction, rows: Addition[]): Promise<void> {
  const raised = await tx.query(
    `UPDATE accounts SET version = version + 1, updated_at = now(), refs = coalesce(given_refs || refs, given_refs, refs)
     FROM unnest($1::text[], $2::int[], $3::jsonb[]) AS given (account_id, expected, given_refs)
     WHERE id = account_id AND version = expected AND state = 'open' RETURNING id`,
    [
      rows.map(({ id }) => id),
      rows.map(({ version }) => version),
      rows.map(({ refs }) => refs && JSON.stringify(refs)),
    ],
  );
  if (raised.length < rows.length) throw new LostRace('An account kept changing during the import.');
}

/** A key counts as taken at its row's `createdAt`. Fails with `LostRace` if it has been taken since it was looked up. */
export async function insertClaims(
  tx: Transaction,
  table: ClaimsTable,
  rows: Candidate[],
  scannedSets: string[],
): Promise<void> {
  const keys = rows.flatMap((row) => row.keys);
  await tx.query(
    `INSERT INTO ${table} (type, scope, key, account_id, value, likeness, verified, since, slot, place, state, scanned)
     SELECT type, scope, key, account_id, value, likeness::bigint[], verified, least(since, now()), slot, place,
       'owned', type = ANY($11)
     FROM unnest($1::text[], $2::text[], $3::text[], $4::text[], $5::jsonb[], $6::text[], $7::bool[],
                 $8::timestamptz[], $9::text[], $10::smallint[])
       AS given (type, scope, key, account_id, value, likeness, verified, since, slot, place)`,
    [
      ...keyColumns(keys),
      rows.flatMap((row) => row.keys.map(() => row.id)),
      keys.map(({ value }) => JSON.stringify(value)),
      keys.map(({ likeness }) => `{${likeness.join()}}`),
      keys.map(({ verified }) => verified),
      rows.flatMap((row) => row.keys.map(() => row.createdAt)),
      keys.map(slotOf),
      keys.map(({ place }) => place),
      scannedSets,
    ],
  );
}

/**
 * Without this, the service would plan its queries for the tables as they were before the import. A small sample is
 * enough.
 */
export async function refreshStatistics(sql: Session): Promise<void> {
  await sql.query('SET default_statistics_target = 10');
  await sql.query('ANALYZE (SKIP_LOCKED) accounts, claims, events');
}
