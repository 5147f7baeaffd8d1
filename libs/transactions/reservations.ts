import { conflict, refuse, type Outcome } from '../model/outcome.ts';
import type { Transaction } from '../store/database.ts';
import { appendEvents } from '../store/events.ts';
import {
  deleteReservations,
  findReservation,
  lockExpiredReservations,
  lockReservation,
  renewExpiry,
} from '../store/reservations.ts';

export const NO_SUCH_RESERVATION = refuse(
  'not_found',
  'No reservation has this id. It may have expired, or been used or released.',
);

const IN_USE = refuse('conflict', 'A request that has not finished is using this reservation.', [
  conflict('reservation', 'pending'),
]);

export async function extendReservation(tx: Transaction, id: string, ttlSeconds: number): Promise<Outcome> {
  const expiresAt = await renewExpiry(tx, id, ttlSeconds);
  return expiresAt ? { kind: 'extended', id, expiresAt } : NO_SUCH_RESERVATION;
}

export async function releaseReservation(tx: Transaction, id: string): Promise<Outcome> {
  const { inUse } = await lockReservation(tx, id);
  if (!(await findReservation(tx, id))) return NO_SUCH_RESERVATION;
  if (inUse) return IN_USE;
  await deleteReservations(tx, [id]);
  await appendEvents(tx, [{ type: 'reservation.released', data: { reservationId: id } }]);
  return { kind: 'done' };
}

/** Ends up to `limit` reservations that have expired, and returns how many. */
export async function expireReservations(tx: Transaction, limit: number): Promise<number> {
  const ids = await lockExpiredReservations(tx, limit);
  await deleteReservations(tx, ids);
  await appendEvents(
    tx,
    ids.map((reservationId) => ({ type: 'reservation.expired', data: { reservationId } })),
  );
  return ids.length;
}
