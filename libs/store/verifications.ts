// Locks are taken in this order: an operation, a verification, its reservation.
import { flattenKeys } from '../model/account-keys.ts';
import type { KeyRef, WantedKey } from '../model/key.ts';
import type { Violation } from '../model/outcome.ts';
import type { ChangePlan } from '../model/plan.ts';
import { blamesSecret } from '../model/secrets.ts';
import type { Channel, NewVerification, Verification } from '../model/verification.ts';
import type { Sql, Transaction } from './database.ts';
import { appendEvents } from './events.ts';
import { deleteReservations, findReservation, lockReservation } from './reservations.ts';

const VERIFICATION = `
  id, channel, CASE WHEN expires_at > clock_timestamp() THEN draft END AS draft, account_id AS "accountId",
  reservation_id AS "reservationId", wrong_tries AS "wrongTries", email, expires_at AS "expiresAt",
  coalesce(code_from, id) AS "codeFrom", mail_delayed AS "mailDelayed", refunded,
  extract(epoch FROM expires_at - clock_timestamp())::float AS "secondsLeft"`;

/**
 * Returns when the verification expires, or nothing if its account has been closed. The lock on the account keeps an
 * erasure from missing the new row.
 */
export async function insertVerification(
  tx: Transaction,
  operationId: string,
  { id, channel, draft, email, emailScope, accountId, reservationId, codeFrom }: NewVerification,
  ttlSeconds: number,
): Promise<string | undefined> {
  const [row] = await tx.query<{ expires_at: Date }>(
    `INSERT INTO verifications
       (id, started_by, channel, draft, email, account_id, reservation_id, expires_at, email_scope, code_from)
     SELECT $1, $2, $3, $4, $5, $6::text, $7, clock_timestamp() + $8 * interval '1 second', $9, $10
     WHERE $6 IS NULL OR EXISTS (SELECT FROM accounts WHERE id = $6 AND state = 'open' FOR SHARE)
     RETURNING expires_at`,
    [
      id,
      operationId,
      channel,
      JSON.stringify(draft),
      email,
      accountId,
      reservationId,
      ttlSeconds,
      emailScope,
      codeFrom,
    ],
  );
  return row?.expires_at.toISOString();
}

const select = (sql: Sql, where: string, values: unknown[]) =>
  sql.query<Verification>(`SELECT ${VERIFICATION} FROM verifications WHERE ${where}`, values);

const LIVE = 'draft IS NOT NULL AND expires_at > now()';

export async function findVerificationStartedBy(
  sql: Sql,
  operationId: string,
): Promise<Verification | undefined> {
  return (await select(sql, 'started_by = $1', [operationId]))[0];
}

export function findSignUps(sql: Sql, ids: string[]): Promise<Verification[]> {
  return select(sql, `id = ANY($1) AND channel = 'public'`, [ids]);
}

/** The live verifications of an address, the latest to expire first. The limit is far more than one person starts. */
export function findLiveVerifications(sql: Sql, email: string): Promise<Verification[]> {
  return select(sql, `email = $1 AND ${LIVE} ORDER BY expires_at DESC LIMIT 50`, [email]);
}

/** The live verifications that hold keys by one of these reservations. */
export function findHolding(sql: Sql, reservationIds: string[]): Promise<Verification[]> {
  return select(sql, `reservation_id = ANY($1) AND ${LIVE}`, [reservationIds]);
}

/** The other verifications that have the same code, and so the same details. */
export function findSharingCode(sql: Sql, { id, codeFrom }: Verification): Promise<Verification[]> {
  return select(sql, '(code_from = $2 OR id = $2) AND id <> $1', [id, codeFrom]);
}

export async function setMailDelayed(sql: Sql, id: string, isDelayed: boolean): Promise<void> {
  await sql.query('UPDATE verifications SET mail_delayed = $2 WHERE id = $1', [id, isDelayed]);
}

export async function setRefunded(tx: Transaction, id: string, isRefunded: boolean): Promise<void> {
  await tx.query('UPDATE verifications SET refunded = $2 WHERE id = $1', [id, isRefunded]);
}

/** Whether a refusal is about what came with the confirmation, a password or keys, which the next one can change. */
export async function canChooseAgain(sql: Sql, id: string, errors: Violation[]): Promise<boolean> {
  if (blamesSecret(errors)) return true;
  const draft = (await select(sql, 'id = $1', [id]))[0]?.draft;
  if (!draft || errors.length === 0) return false;
  const types = errors.map(({ field }) => /^keys\.([\w-]+)/.exec(field)?.[1]);
  return types.every((type) => type && !Object.hasOwn(draft.keys, type));
}

/** The reservation by which an earlier verification of the same kind, for the same address, holds one of these keys. */
export async function findEarlierHold(
  sql: Sql,
  { channel, draft, email, emailScope, accountId }: Omit<NewVerification, 'id'>,
  keys: KeyRef[],
): Promise<string | undefined> {
  const [row] = await sql.query<{ reservation_id: string }>(
    `SELECT reservation_id FROM verifications JOIN claims USING (reservation_id)
     WHERE email = $1 AND email_scope = $2 AND draft->>'emailType' = $3 AND channel = $4
       AND verifications.account_id IS NOT DISTINCT FROM $5
       AND key = ANY($6) AND claims.expires_at > clock_timestamp()
     LIMIT 1`,
    [email, emailScope, draft.emailType, channel, accountId, keys.map(({ key }) => key)],
  );
  return row?.reservation_id;
}

/** Whether the key's owner has proved it. */
export async function isVerified(sql: Sql, { set, scope, key }: KeyRef): Promise<boolean> {
  const query = 'SELECT FROM claims WHERE type = $1 AND scope = $2 AND key = $3 AND verified';
  return (await sql.query(query, [set, scope, key])).length > 0;
}

/** Guesses that arrive together wait for each other at this lock, so that each sees the count of those before it. */
export async function lockVerification(tx: Transaction, id: string, channel: Channel) {
  return (await select(tx, 'id = $1 AND channel = $2 FOR UPDATE', [id, channel]))[0];
}

/** False if the verification has ended. Otherwise it cannot end until this transaction has. */
export async function keepVerification(tx: Transaction, id: string): Promise<boolean> {
  const kept = await tx.query('SELECT FROM verifications WHERE id = $1 AND draft IS NOT NULL FOR SHARE', [
    id,
  ]);
  return kept.length === 1;
}

export async function countWrongTry(tx: Transaction, id: string): Promise<void> {
  await tx.query('UPDATE verifications SET wrong_tries = wrong_tries + 1 WHERE id = $1', [id]);
}

/** The start of a verification ran under its first key, which can be read in the workflow ID if it is public. */
const FORGET_START = `UPDATE operations SET workflow_id = NULL, run_id = NULL WHERE id IN (SELECT started_by FROM ended)`;

/** Ends a verification by deleting its values. Returns the reservation that held its keys, if it had one. */
export async function clearVerification(tx: Transaction, id: string): Promise<string | undefined> {
  const [row] = await tx.query<{ reservation_id: string | null }>(
    `WITH ended AS (
       UPDATE verifications SET draft = NULL, email = NULL, email_scope = NULL, account_id = NULL WHERE id = $1
       RETURNING started_by, reservation_id),
     forgotten AS (${FORGET_START})
     SELECT reservation_id FROM ended`,
    [id],
  );
  return row?.reservation_id ?? undefined;
}

/** Ends a verification that will not be confirmed, and frees the keys that it held, unless another shares its hold. */
export async function endVerification(tx: Transaction, id: string): Promise<void> {
  const reservationId = await clearVerification(tx, id);
  if (!reservationId) return;
  await lockReservation(tx, reservationId);
  if ((await findHolding(tx, [reservationId])).length > 0) return;
  const wasHeld = await findReservation(tx, reservationId);
  await deleteReservations(tx, [reservationId]);
  if (wasHeld) await appendEvents(tx, [{ type: 'reservation.released', data: { reservationId } }]);
}

/** Ends anybody's verifications to prove these keys, and an account's own. */
export async function endVerificationsAbout(
  tx: Transaction,
  keys: Pick<WantedKey, 'type' | 'scope' | 'key'>[],
  accountId?: string,
) {
  const verifications = await tx.query<{ id: string }>(
    `SELECT id FROM verifications
     WHERE account_id = $4 OR (email = ANY($3)
       AND (draft->>'emailType', email_scope, email) IN (SELECT * FROM unnest($1::text[], $2::text[], $3::text[])))
     ORDER BY id FOR UPDATE`,
    [keys.map(({ type }) => type), keys.map(({ scope }) => scope), keys.map(({ key }) => key), accountId],
  );
  for (const { id } of verifications) await endVerification(tx, id);
}

/**
 * Ends an account's other verifications of a new address, when a change sets, replaces or removes that address.
 * Otherwise a code that is still in a mailbox could undo the later decision. A verification of an address that the
 * account has stays open.
 */
export async function endSuperseded(tx: Transaction, { account, previous, verificationId }: ChangePlan) {
  const types = Object.keys({ ...previous.keys, ...account.keys }).filter(
    (type) => previous.keys[type]?.normalized !== account.keys[type]?.normalized,
  );
  if (types.length === 0) return;
  const verifications = await tx.query<{ id: string }>(
    `SELECT id FROM verifications
     WHERE account_id = $1 AND id IS DISTINCT FROM $2 AND draft->>'emailType' = ANY($3)
       AND email <> ALL($4)
     ORDER BY id FOR UPDATE`,
    [account.id, verificationId, types, flattenKeys(account.keys).map(({ normalized }) => normalized)],
  );
  for (const { id } of verifications) await endVerification(tx, id);
}

/**
 * A confirmed verification stays, without its values, for as long as its operation does, so that a repeat still gets
 * its answer.
 */
export async function deleteExpiredVerifications(sql: Sql, limit: number): Promise<number> {
  const deleted = await sql.query(
    `WITH ended AS (
       DELETE FROM verifications WHERE id IN (
         SELECT id FROM verifications
         WHERE expires_at <= now() AND NOT EXISTS (SELECT FROM operations WHERE verification_id = verifications.id)
         LIMIT $1 FOR UPDATE SKIP LOCKED)
       RETURNING started_by),
     forgotten AS (${FORGET_START})
     SELECT FROM ended`,
    [limit],
  );
  return deleted.length;
}
