// A ref belongs to one account at a time, though a provisioner may give it out again.
import type { Account } from '../model/account.ts';
import type { KeyRef, WantedKey } from '../model/key.ts';
import type { Sql, Transaction } from './database.ts';
import { queryWithPlans } from './plans.ts';

type Refs = NonNullable<Account['refs']>;

export interface RefHolder {
  provisioner: string;
  accountId: string;
  /** `pending`: an operation that has not finished was given the ref, by the provisioner or by its request. */
  state: 'open' | 'closed' | 'pending';
}

const STORED = `
  SELECT key AS provisioner, id AS "accountId", state FROM jsonb_each_text($2),
    LATERAL (SELECT id, state FROM accounts WHERE refs @> jsonb_build_object(key, value) AND id <> $1 LIMIT 100) AS holder`;

/** A link keeps its ref for later deletes, even when its account is erased or no longer belongs at that provisioner. */
const FORMER = `
  SELECT key, account_id, 'closed' FROM jsonb_each_text($2), provisioner_links
  WHERE ref = value AND provisioner = key AND NOT (wanted AND holds = 'user') AND account_id <> $1`;

const PENDING = `
  SELECT key, account_id, 'pending' FROM jsonb_each_text($2), operations
  WHERE finished_at IS NULL AND kind IN ('create', 'change') AND account_id <> $1
    AND (calls->key->>'ref' = value OR (plan->'links')::jsonb @> jsonb_build_array(jsonb_build_object('name', key, 'ref', value)))`;

/** The other accounts that have one of these refs, or whose links still do. */
export function findRefOwners(sql: Sql, accountId: string, refs: Refs): Promise<RefHolder[]> {
  return sql.query<RefHolder>(`${STORED} UNION ${FORMER}`, [accountId, refs]);
}

/** The other accounts that have a user under one of these refs, or are about to. */
export async function findRefUsers(sql: Sql, accountId: string, refs: Refs = {}): Promise<RefHolder[]> {
  if (Object.keys(refs).length === 0) return [];
  const holders = await sql.query<RefHolder>(`${STORED} UNION ALL ${PENDING}`, [accountId, refs]);
  return holders.filter(({ state }) => state !== 'closed');
}

/** No index makes a ref unique, so whoever links one takes this lock and then looks. */
export async function lockRefs(tx: Transaction, refs: Refs): Promise<void> {
  await tx.query(
    `SELECT pg_advisory_xact_lock(hashtext('dibs.refs'), lock)
     FROM (SELECT hashtext(key || ' ' || value) AS lock FROM jsonb_each_text($1) ORDER BY 1) AS locks`,
    [refs],
  );
}

/** Does not raise the account's version. A sync may add a ref at any moment, which must not fail anybody's If-Match. */
export async function setRefs(tx: Transaction, accountId: string, refs: Refs | undefined): Promise<void> {
  await tx.query('UPDATE accounts SET refs = $2 WHERE id = $1', [accountId, refs]);
}

/** The keys of other accounts' writes that have reached a provisioner, and have no ref from it yet. */
export async function findKeysInFlight(sql: Sql, accountId: string, name: string): Promise<KeyRef[]> {
  const rows = await queryWithPlans<{ plan: { keys: WantedKey[] } }>(
    sql,
    `SELECT json_build_object('keys', plan->'keys') AS plan FROM operations
     WHERE finished_at IS NULL AND account_id <> $1 AND calls->$2::text->'sent' IS NOT NULL AND calls->$2::text->'ref' IS NULL`,
    [accountId, name],
  );
  return rows.flatMap(({ plan }) => plan.keys);
}

export async function hasOwnedAny(sql: Sql, accountId: string, digests: string[]): Promise<boolean> {
  const query = 'SELECT FROM former_owners WHERE account_id = $1 AND key_digest = ANY($2) LIMIT 1';
  return (await sql.query(query, [accountId, digests])).length > 0;
}
