import { groupKeys } from '../model/account-keys.ts';
import type { Reservation } from '../model/account.ts';
import type { HeldKey } from '../model/key.ts';
import type { Outcome } from '../model/outcome.ts';
import type { ReservePlan } from '../model/plan.ts';
import { lockLikeness, vacateClaims } from './claims.ts';
import type { Sql, Transaction } from './database.ts';

/** Finds a reservation that has not expired, with the keys that it still holds. */
export async function findReservation(sql: Sql, id: string): Promise<Reservation | undefined> {
  type Keys = [type: string, key: Omit<HeldKey, 'verified'>][];
  const [row] = await sql.query<{ id: string; scope: string | null; keys: Keys; expiresAt: Date }>(
    `SELECT id, scope,
       (SELECT coalesce(json_agg(json_build_array(
          coalesce(slot, type), json_build_object('value', value, 'normalized', key)) ORDER BY key), '[]')
        FROM claims WHERE reservation_id = id) AS keys,
       expires_at AS "expiresAt"
     FROM reservations WHERE id = $1 AND expires_at > clock_timestamp()`,
    [id],
  );
  return row && { ...row, keys: groupKeys(row.keys), expiresAt: row.expiresAt.toISOString() };
}

const EXPIRY = `date_trunc('milliseconds', clock_timestamp()) + $2 * interval '1 second'`;

/** If the reservation exists already, because two verifications share it, it is extended. */
export async function insertReservation(tx: Transaction, plan: Omit<ReservePlan, 'kind'>) {
  const [row] = await tx.query<{ expires_at: Date; isNew: boolean }>(
    `INSERT INTO reservations (id, expires_at, scope, made_for) VALUES ($1, ${EXPIRY}, $3, $4)
     ON CONFLICT (id) DO UPDATE SET expires_at = greatest(reservations.expires_at, excluded.expires_at)
     RETURNING expires_at, xmax = 0 AS "isNew"`,
    [plan.id, plan.ttlSeconds, plan.scope, plan.accountId],
  );
  if (!row) throw new RangeError('An insert returned no row');
  return { expiresAt: row.expires_at.toISOString(), isNew: row.isNew };
}

/** Locks a reservation, and then its claims. Whoever locks both does so in this order. */
export async function lockReservation(tx: Transaction, id: string): Promise<{ inUse: boolean }> {
  await tx.query('SELECT FROM reservations WHERE id = $1 FOR UPDATE', [id]);
  const claims = await tx.query<{ operation_id: string | null }>(
    'SELECT operation_id FROM claims WHERE reservation_id = $1 FOR UPDATE',
    [id],
  );
  return { inUse: claims.some((claim) => claim.operation_id !== null) };
}

/** Returns the new expiry, or nothing if the reservation has ended. */
export async function renewExpiry(tx: Transaction, id: string, ttlSeconds: number) {
  // Take the locks that a rival takes before judging expiry. Otherwise a rival could take a key or a look-alike just as
  // it expires.
  const forms = await tx.query<{ form: string }>(
    'SELECT unnest(likeness) AS form FROM claims WHERE reservation_id = $1',
    [id],
  );
  await lockLikeness(
    tx,
    forms.map(({ form }) => form),
  );
  await lockReservation(tx, id);
  const [row] = await tx.query<{ expires_at: Date }>(
    `WITH extended AS (
       UPDATE reservations SET expires_at = ${EXPIRY}
       WHERE id = $1 AND expires_at > clock_timestamp() RETURNING id, expires_at),
     held AS (UPDATE claims SET expires_at = extended.expires_at FROM extended WHERE reservation_id = extended.id)
     SELECT expires_at FROM extended`,
    [id, ttlSeconds],
  );
  return row?.expires_at.toISOString();
}

/** Locks the reservations that were made on an account's behalf. */
export async function lockReservationsFor(tx: Transaction, accountId: string): Promise<string[]> {
  const query = 'SELECT id FROM reservations WHERE made_for = $1 ORDER BY id FOR UPDATE';
  return (await tx.query<{ id: string }>(query, [accountId])).map(({ id }) => id);
}

/** Ends reservations and frees their keys. */
export async function deleteReservations(tx: Transaction, ids: string[]): Promise<void> {
  await vacateClaims(tx, 'reservation_id = ANY($1)', [ids]);
  await tx.query('DELETE FROM reservations WHERE id = ANY($1)', [ids]);
}

/** Ends a reservation whose keys have all gone to an account. */
export async function deleteIfConsumed(tx: Transaction, id: string): Promise<void> {
  await tx.query(
    'DELETE FROM reservations WHERE id = $1 AND NOT EXISTS (SELECT FROM claims WHERE reservation_id = $1)',
    [id],
  );
}

/** Leaves out the reservations that an unfinished operation is using. */
export async function lockExpiredReservations(tx: Transaction, limit: number): Promise<string[]> {
  const rows = await tx.query<{ id: string }>(
    `SELECT id FROM reservations
     WHERE expires_at <= now()
       AND NOT EXISTS (SELECT FROM claims WHERE reservation_id = id AND operation_id IS NOT NULL)
     LIMIT $1 FOR UPDATE SKIP LOCKED`,
    [limit],
  );
  return rows.map(({ id }) => id);
}

/** Adds the keys that a stored outcome's reservation still holds. A failure to read them must not hide the outcome. */
export async function withHeldKeys(sql: Sql, outcome: Outcome): Promise<Outcome> {
  if (outcome.kind !== 'reserved' && outcome.kind !== 'extended') return outcome;
  return { ...outcome, held: await findReservation(sql, outcome.id).catch(() => undefined) };
}
