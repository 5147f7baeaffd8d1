// The columns are older than shared sets, and cannot be renamed. So in SQL a claim's `type` is its set, and `slot` is its
// type, or null for the type that owns the set. Every query hands them out as `set` and `type`.
import { flattenKeys, keysOfType } from '../model/account-keys.ts';
import type { Account } from '../model/account.ts';
import type { Claim, Claimant, DatedClaim } from '../model/claim.ts';
import type { KeyRef, WantedKey } from '../model/key.ts';
import { LostCommit } from '../telemetry/fault.ts';
import type { Sql, Transaction } from './database.ts';

// Expiry is judged here, by the database's clock, so that a late cleanup never blocks a key.
const CLAIM = `
  type AS set, scope, key, coalesce(slot, type) AS type, CASE WHEN expires_at <= clock_timestamp() THEN NULL ELSE state END AS state,
  account_id AS "accountId", reservation_id AS "reservationId", likeness,
  operation_id AS "operationId", wanted_likeness AS "wantedLikeness"`;

/** What the column `slot`, and a stored plan, hold for a key. */
export const slotOf = ({ set, type }: WantedKey) => (type === set ? undefined : type);

/** Three arrays, for `unnest`. */
export const keyColumns = (keys: KeyRef[]) => [
  keys.map(({ set }) => set),
  keys.map(({ scope }) => scope),
  keys.map(({ key }) => key),
];

/**
 * An import can leave thousands of look-alikes of one key, and finding one of another holder is enough to refuse it. So
 * this need only exceed the number of keys that one account can own and retain in a set.
 */
const LOOK_ALIKES_READ = 500;

/** The claims on these keys, and on their look-alikes where those are refused. A claim may come twice. */
export function findRivalClaims(sql: Sql, keys: WantedKey[]): Promise<Claim[]> {
  const likeness = keys.flatMap((key) => (key.refuseSimilar ? key.likeness : []));
  // The sub-selects hide the arrays' lengths from PostgreSQL, which would otherwise plan the statement anew for every
  // call.
  return sql.query<Claim>(
    `SELECT same.* FROM unnest((SELECT $1::text[]), (SELECT $2::text[]), (SELECT $3::text[])) AS wanted (t, s, k),
       LATERAL (SELECT ${CLAIM} FROM claims WHERE type = t AND scope = s AND key = k LIMIT 1) AS same
     UNION ALL
     SELECT alike.* FROM unnest((SELECT $4::bigint[])) AS wanted (form),
       LATERAL (SELECT ${CLAIM} FROM claims
                WHERE likeness || wanted_likeness && ARRAY[form]
                  AND (operation_id IS NOT NULL OR coalesce(expires_at > clock_timestamp(), true))
                LIMIT ${LOOK_ALIKES_READ}) AS alike`,
    [...keyColumns(keys), [...new Set(likeness)]],
  );
}

/** The claims on these very keys, and whether each holder has verified its key. */
export function findClaims(sql: Sql, keys: KeyRef[]) {
  return sql.query<Claim & { verified: boolean }>(
    `SELECT claim.* FROM unnest($1::text[], $2::text[], $3::text[]) AS given (t, s, k),
       LATERAL (SELECT ${CLAIM}, verified FROM claims WHERE type = t AND scope = s AND key = k LIMIT 1) AS claim`,
    keyColumns(keys),
  );
}

/** The claims that an account owns or retains, expired ones included. */
export function findClaimsOf(sql: Sql, accountId: string): Promise<Claim[]> {
  return sql.query<Claim>(`SELECT ${CLAIM} FROM claims WHERE account_id = $1`, [accountId]);
}

/** The claim on a key and those on its look-alikes, for an operator. */
export function inspectClaims(sql: Sql, key: KeyRef, likeness: string[]): Promise<DatedClaim[]> {
  return sql.query<DatedClaim>(
    `SELECT ${CLAIM}, since, nullif(expires_at, 'infinity') AS "expiresAt",
       EXISTS (SELECT FROM accounts WHERE id = account_id AND accounts.state = 'erased') AS "isErased"
     FROM claims
     WHERE (type = $1 AND scope = $2 AND key = $3) OR likeness || wanted_likeness && $4::bigint[]
     ORDER BY key <> $3, since LIMIT ${LOOK_ALIKES_READ}`,
    [key.set, key.scope, key.key, likeness],
  );
}

/**
 * Two look-alikes are different rows, so no unique index makes their takers wait for each other. These locks do, and
 * are taken in order so that they cannot deadlock.
 */
export async function lockLikeness(tx: Transaction, likeness: string[]): Promise<void> {
  await tx.query('SELECT pg_advisory_xact_lock(id) FROM unnest($1::bigint[]) AS id', [likeness.toSorted()]);
}

/** Marks a key as being taken by an operation. False if somebody else holds it or is taking it. */
export async function takeClaim(tx: Transaction, key: WantedKey, claimant: Claimant): Promise<boolean> {
  const taken = await tx.query(
    `INSERT INTO claims (type, scope, key, wanted_likeness, operation_id) VALUES ($1, $2, $3, $4, $5)
     ON CONFLICT (type, scope, key) DO UPDATE SET wanted_likeness = $4, operation_id = $5
     WHERE claims.operation_id = $5 OR (claims.operation_id IS NULL
       AND (claims.expires_at <= clock_timestamp() OR claims.account_id = $6 OR claims.reservation_id = $7
         OR (claims.state = 'retained' AND $8)))
     RETURNING key`,
    [
      key.set,
      key.scope,
      key.key,
      key.likeness,
      claimant.operationId,
      claimant.accountId,
      claimant.reservationId,
      claimant.override?.includes('retained') ?? false,
    ],
  );
  return taken.length === 1;
}

export type NewHolder = { account: Account } | { reservationId: string; expiresAt: string };

/**
 * Hands the keys that an operation has taken to their new holder. A key that its owner only respells or verifies keeps
 * its `since`.
 */
export async function grantClaims(tx: Transaction, operationId: string, keys: WantedKey[], to: NewHolder) {
  const account = 'account' in to ? to.account : undefined;
  const holder =
    'account' in to
      ? ['owned', to.account.id, null, null]
      : ['reserved', null, to.reservationId, to.expiresAt];
  const given = keys.map(({ set, type, key, value }) => {
    const ofType = account ? keysOfType(account.keys, type) : [];
    const place = ofType.findIndex(({ normalized }) => normalized === key);
    return { set, type, key, value, place: Math.max(0, place), verified: ofType[place]?.verified ?? false };
  });
  const granted = await tx.query(
    `UPDATE claims SET state = $3, account_id = $4, reservation_id = $5, expires_at = $6,
       since = CASE WHEN state = 'owned' AND account_id = $4 THEN since ELSE now() END,
       value = given.value, verified = given.verified, likeness = wanted_likeness, scanned = false,
       slot = nullif(given.type, given.set), place = given.place, operation_id = NULL, wanted_likeness = '{}'
     FROM jsonb_to_recordset($2) AS given (set text, type text, key text, value jsonb, place int, verified boolean)
     WHERE operation_id = $1 AND claims.type = given.set AND claims.key = given.key RETURNING 1`,
    [operationId, JSON.stringify(given), ...holder],
  );
  if (granted.length !== keys.length)
    throw new LostCommit('The database has lost a claim that the operation had taken');
}

/**
 * No two keys of a type may have the same place, even for a moment. So this clears the account's places, runs `grant`,
 * and then sets the new ones.
 */
export async function rearrangeKeys(tx: Transaction, account: Account, grant: () => Promise<void>) {
  await tx.query(`UPDATE claims SET place = NULL WHERE account_id = $1 AND state = 'owned'`, [account.id]);
  await grant();
  await tx.query(
    `UPDATE claims SET place = given.place FROM jsonb_to_recordset($2) AS given (type text, normalized text, place int)
     WHERE account_id = $1 AND claims.place IS NULL AND coalesce(slot, claims.type) = given.type AND key = normalized`,
    [account.id, JSON.stringify(flattenKeys(account.keys))],
  );
}

/**
 * For a reservation on an account's behalf: lets go of the keys that the account already owns or retains, and returns
 * them. The retentions are extended to `until`, if they would end sooner.
 */
export function leaveOwnClaims(tx: Transaction, operationId: string, accountId: string, until: string) {
  return tx.query<KeyRef>(
    `UPDATE claims SET operation_id = NULL, wanted_likeness = '{}',
       expires_at = CASE WHEN state = 'retained' THEN greatest(expires_at, $3) END
     WHERE operation_id = $1 AND account_id = $2 AND coalesce(expires_at > clock_timestamp(), true)
     RETURNING type AS set, scope, key`,
    [operationId, accountId, until],
  );
}

/** Puts every claim that an operation has taken back as it was. */
export async function releaseClaims(tx: Transaction, operationId: string): Promise<void> {
  // Lock first. If a claim's holder left between the next two statements, the claim would have neither holder nor
  // operation.
  await tx.query('SELECT FROM claims WHERE operation_id = $1 FOR UPDATE', [operationId]);
  await tx.query('DELETE FROM claims WHERE operation_id = $1 AND state IS NULL', [operationId]);
  await tx.query(`UPDATE claims SET operation_id = NULL, wanted_likeness = '{}' WHERE operation_id = $1`, [
    operationId,
  ]);
}

/** Removes the holder of the matching claims. A claim that an operation is taking stays, for that operation. */
export async function vacateClaims(tx: Transaction, where: string, values: unknown[]): Promise<void> {
  await tx.query(`SELECT FROM claims WHERE ${where} FOR UPDATE`, values);
  await tx.query(`DELETE FROM claims WHERE ${where} AND operation_id IS NULL`, values);
  await tx.query(
    `UPDATE claims SET state = NULL, account_id = NULL, reservation_id = NULL, expires_at = NULL,
       slot = NULL, value = NULL, verified = false, likeness = '{}'
     WHERE ${where}`,
    values,
  );
}
