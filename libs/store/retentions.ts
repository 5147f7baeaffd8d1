import { DEFAULT_RETAIN_LATEST } from '../config/key-type.ts';
import { groupKeys } from '../model/account-keys.ts';
import type { Account } from '../model/account.ts';
import type { Claim } from '../model/claim.ts';
import type { HeldKey, KeyRef } from '../model/key.ts';
import type { GivingUp, Retentions } from '../model/plan.ts';
import { keyColumns, vacateClaims } from './claims.ts';
import type { Sql, Transaction } from './database.ts';

/** Takes a closing account's keys from it, but keeps them blocked, look-alikes too, until the operation ends. */
export async function blockKeys(tx: Transaction, accountId: string, operationId: string): Promise<void> {
  await tx.query(
    `UPDATE claims SET state = 'retained', expires_at = now(), verified = false,
       operation_id = $2, wanted_likeness = likeness
     WHERE account_id = $1 AND state = 'owned'`,
    [accountId, operationId],
  );
}

/** Moves the given claims of an account into retention, for as long as each one's type is given up. */
export async function retainKeys(
  tx: Transaction,
  accountId: string,
  claims: Claim[],
  retentions: Retentions,
) {
  await tx.query(
    `UPDATE claims SET state = 'retained', verified = false, since = clock_timestamp(),
       expires_at = coalesce(now() + retain_ms * interval '1 millisecond', 'infinity')
     FROM unnest($1::text[], $2::text[], $3::text[], $5::bigint[]) AS given (t, s, k, retain_ms)
     WHERE account_id = $4 AND type = t AND scope = s AND key = k`,
    [
      ...keyColumns(claims),
      accountId,
      claims.map(({ type }) => (retentions[type] === 'forever' ? null : (retentions[type] ?? 0))),
    ],
  );
}

/**
 * Of each type that the account has just given up, frees all but its latest few retained keys. Also frees its expired
 * ones.
 */
export function trimRetentions(tx: Transaction, accountId: string, { givenUp, retainLatest }: GivingUp) {
  const latest = Object.keys(givenUp).map(
    (type) => [type, retainLatest?.[type] ?? DEFAULT_RETAIN_LATEST] as const,
  );
  // The keys that this very write gave up all stay retained. Otherwise a stranger could take one between the two steps
  // of a merge.
  return vacateClaims(
    tx,
    `account_id = $1 AND state = 'retained' AND (expires_at <= now() OR (since < now()
       AND ($2::json->>coalesce(slot, type))::int <= (
         SELECT count(*) FROM claims AS later
         WHERE later.account_id = $1 AND coalesce(later.slot, later.type) = coalesce(claims.slot, claims.type)
           AND later.state = 'retained' AND later.expires_at > now() AND later.since > claims.since)))`,
    [accountId, JSON.stringify(Object.fromEntries(latest))],
  );
}

export function freeKeysExcept(tx: Transaction, accountId: string, types: string[]): Promise<void> {
  return vacateClaims(tx, 'account_id = $1 AND coalesce(slot, type) <> ALL($2)', [accountId, types]);
}

/**
 * Frees a retained key, and returns its type and former owner, who is null if erased. Returns nothing if the key is not
 * retained.
 */
export async function deleteRetention(tx: Transaction, { set, scope, key }: KeyRef) {
  const where = `type = $1 AND scope = $2 AND key = $3 AND state = 'retained'`;
  const [retention] = await tx.query<{ accountId: string | null; type: string }>(
    `SELECT (SELECT id FROM accounts WHERE id = account_id AND accounts.state <> 'erased') AS "accountId",
       coalesce(slot, type) AS type
     FROM claims
     WHERE ${where} AND expires_at > clock_timestamp() FOR UPDATE`,
    [set, scope, key],
  );
  if (retention) await vacateClaims(tx, where, [set, scope, key]);
  return retention;
}

/** The retentions that an operation is taking from others than `accountId`. An erased account is not named. */
export function findOverridden(tx: Transaction, operationId: string, accountId?: string) {
  return tx.query<{ accountId: string | null; type: string }>(
    `SELECT (SELECT id FROM accounts WHERE id = account_id AND accounts.state <> 'erased') AS "accountId",
       coalesce(slot, type) AS type
     FROM claims
     WHERE operation_id = $1 AND state = 'retained' AND expires_at > clock_timestamp()
       AND account_id IS DISTINCT FROM $2`,
    [operationId, accountId],
  );
}

/** The keys that a closed account had at its closure, and still retains. */
export async function findKeysAtClosure(sql: Sql, accountId: string): Promise<Account['keys']> {
  const rows = await sql.query<HeldKey & { type: string }>(
    `SELECT coalesce(slot, type) AS type, value, key AS normalized, verified
     FROM claims JOIN accounts ON id = account_id
     WHERE account_id = $1 AND since >= updated_at AND expires_at > clock_timestamp() ORDER BY place`,
    [accountId],
  );
  return groupKeys(rows.map(({ type, ...key }) => [type, key]));
}

export async function deleteExpiredRetentions(sql: Sql, limit: number): Promise<number> {
  const deleted = await sql.query(
    `DELETE FROM claims WHERE (type, scope, key) IN (
       SELECT type, scope, key FROM claims
       WHERE state = 'retained' AND expires_at <= now() AND operation_id IS NULL
       LIMIT $1 FOR UPDATE SKIP LOCKED)
     RETURNING type`,
    [limit],
  );
  return deleted.length;
}
