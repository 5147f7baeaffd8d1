import type { Account } from '../model/account.ts';
import type { Claim, Claimant } from '../model/claim.ts';
import { slotOf, type KeyRef, type WantedKey } from '../model/key.ts';
import { flattenKeys, keysOfType } from '../model/slots.ts';
import { LostCommit } from '../telemetry/fault.ts';
import type { Sql, Transaction } from './database.ts';

// Expiry is judged here, by the database's clock, so that a late cleanup never blocks a key.
const CLAIM = `
  type, scope, key, CASE WHEN expires_at <= clock_timestamp() THEN NULL ELSE state END AS state,
  account_id AS "accountId", reservation_id AS "reservationId", likeness,
  operation_id AS "operationId", wanted_likeness AS "wantedLikeness"`;

/** Three arrays, for `unnest`. */
export const keyColumns = (keys: KeyRef[]) => [
  keys.map(({ type }) => type),
  keys.map(({ scope }) => scope),
  keys.map(({ key }) => key),
];

/**
 * An import can leave any number of aliases of one key, and one of another holder is obstacle enough. So this must only
 * exceed the keys that one account can own and retain in a set.
 */
const LOOK_ALIKES_READ = 500;

/** The claims on these keys, and on their look-alikes where those are refused. A claim may come twice. */
export function findRivalClaims(sql: Sql, keys: WantedKey[]): Promise<Claim[]> {
  const likeness = keys.flatMap((key) => (key.refuseSimilar ? key.likeness : []));
  // The sub-selects hide the arrays' lengths. Seeing them, the planner would plan anew for every call.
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

export type HeldClaim = KeyRef & {
  slot: string;
  isOwned: boolean;
  isLive: boolean;
  operationId: string | null;
};

/** The keys that an account owns or retains. */
export function findKeysOf(sql: Sql, accountId: string): Promise<HeldClaim[]> {
  return sql.query<HeldClaim>(
    `SELECT type, scope, key, coalesce(slot, type) AS slot, state = 'owned' AS "isOwned",
       coalesce(expires_at > now(), true) AS "isLive", operation_id AS "operationId"
     FROM claims WHERE account_id = $1`,
    [accountId],
  );
}

export type DatedClaim = Claim & {
  slot: string | null;
  since: Date;
  expiresAt: Date | null;
  isErased: boolean;
};

/** The claim on a key and those on its look-alikes, for an operator. A hold for ever has no `expiresAt`. */
export function inspectClaims(sql: Sql, key: KeyRef, likeness: string[]): Promise<DatedClaim[]> {
  return sql.query<DatedClaim>(
    `SELECT ${CLAIM}, slot, since, nullif(expires_at, 'infinity') AS "expiresAt",
       EXISTS (SELECT FROM accounts WHERE id = account_id AND accounts.state = 'erased') AS "isErased"
     FROM claims
     WHERE (type = $1 AND scope = $2 AND key = $3) OR likeness || wanted_likeness && $4::bigint[]
     ORDER BY key <> $3, since LIMIT ${LOOK_ALIKES_READ}`,
    [key.type, key.scope, key.key, likeness],
  );
}

/** Similar keys share no index entry, so these locks are what serializes them. The order rules out deadlock. */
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
      key.type,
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

export type Holder = { account: Account } | { reservationId: string; expiresAt: string };

/** Hands the keys that an operation has taken to their new holder. One that is only respelled or verified keeps its `since`. */
export async function grantClaims(tx: Transaction, operationId: string, keys: WantedKey[], to: Holder) {
  const account = 'account' in to ? to.account : undefined;
  const holder =
    'account' in to
      ? ['owned', to.account.id, null, null]
      : ['reserved', null, to.reservationId, to.expiresAt];
  const given = keys.map((wanted) => {
    const { type, slot, key, value } = wanted;
    const ofType = account ? keysOfType(account.keys, slotOf(wanted)) : [];
    const place = ofType.findIndex(({ normalized }) => normalized === key);
    return { type, slot, key, value, place: Math.max(0, place), verified: ofType[place]?.verified ?? false };
  });
  const granted = await tx.query(
    `UPDATE claims SET state = $3, account_id = $4, reservation_id = $5, expires_at = $6,
       since = CASE WHEN state = 'owned' AND account_id = $4 THEN since ELSE now() END,
       value = given.value, verified = given.verified, likeness = wanted_likeness, scanned = false,
       slot = given.slot, place = given.place, operation_id = NULL, wanted_likeness = '{}'
     FROM jsonb_to_recordset($2) AS given (type text, slot text, key text, value jsonb, place int, verified boolean)
     WHERE operation_id = $1 AND claims.type = given.type AND claims.key = given.key RETURNING 1`,
    [operationId, JSON.stringify(given), ...holder],
  );
  if (granted.length !== keys.length)
    throw new LostCommit('The database has lost a claim that the operation had taken');
}

/** Runs `grant` with the account's keys out of their places, which are unique, and then puts each in its new one. */
export async function rearrangeKeys(tx: Transaction, account: Account, grant: () => Promise<void>) {
  await tx.query(`UPDATE claims SET place = NULL WHERE account_id = $1 AND state = 'owned'`, [account.id]);
  await grant();
  await tx.query(
    `UPDATE claims SET place = given.place FROM jsonb_to_recordset($2) AS given (type text, normalized text, place int)
     WHERE account_id = $1 AND claims.place IS NULL AND coalesce(slot, claims.type) = given.type AND key = normalized`,
    [account.id, JSON.stringify(flattenKeys(account.keys))],
  );
}

/** Leaves with an account those of an operation's claims that are its own, retained until then at least. Returns them. */
export function leaveClaimsWith(tx: Transaction, operationId: string, accountId: string, until: string) {
  return tx.query<KeyRef>(
    `UPDATE claims SET operation_id = NULL, wanted_likeness = '{}',
       expires_at = CASE WHEN state = 'retained' THEN greatest(expires_at, $3) END
     WHERE operation_id = $1 AND account_id = $2 AND coalesce(expires_at > clock_timestamp(), true)
     RETURNING type, scope, key`,
    [operationId, accountId, until],
  );
}

/** Puts every claim that an operation has taken back as it was. */
export async function releaseClaims(tx: Transaction, operationId: string): Promise<void> {
  // Locked first, or a holder that leaves between the next two statements would leave a claim with neither half.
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
