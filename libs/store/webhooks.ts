import type { Digest } from '../model/key.ts';
import type { Database, Sql } from './database.ts';
import { placeAllEvents } from './events.ts';

/** Names an endpoint in Temporal, metrics and the database. Its URL may hold a token. */
export function endpointId(url: string, digest: Digest): string {
  return digest(url).slice(0, 12);
}

export interface Delivery {
  /** Of the last event that was delivered or skipped. A new endpoint starts at 0, unless `startAtEnd` has run. */
  position: string;
  /** The age of the next event that the endpoint is owed, if it is owed any. */
  lagSeconds: number | null;
  /** Tries in a row that failed. */
  failures: number;
  lastError: string | null;
  /** The id of the event that it has failed on, and has not passed yet. */
  stuckOn: string | null;
  /** Set while it waits for its next try. */
  retryAt: Date | null;
  paused: boolean;
}

export const isDue = ({ lagSeconds, retryAt, paused }: Delivery) =>
  lagSeconds !== null && !retryAt && !paused;

export async function findDelivery(sql: Sql, endpoint: string): Promise<Delivery> {
  const [row] = await sql.query<Delivery>(
    `SELECT coalesce(position, 0) AS position, coalesce(failures, 0) AS failures, coalesce(paused, false) AS paused,
       CASE WHEN paused OR failed_position > position THEN last_error END AS "lastError",
       CASE WHEN failed_position > position THEN failed_position END AS "stuckOn",
       CASE WHEN retry_at > now() THEN retry_at END AS "retryAt",
       extract(epoch FROM clock_timestamp() - coalesce(
         (SELECT created_at FROM events WHERE position > coalesce(own.position, 0) ORDER BY position LIMIT 1),
         (SELECT created_at FROM events WHERE position IS NULL ORDER BY seq LIMIT 1)))::float AS "lagSeconds"
     FROM (SELECT) AS always LEFT JOIN webhook_cursors AS own ON endpoint = $1`,
    [endpoint],
  );
  if (!row) throw new RangeError('An outer join gave no row');
  return row;
}

/** Puts an endpoint that has no cursor yet past every event so far. */
export async function startAtEnd(db: Database, endpoint: string): Promise<void> {
  if ((await db.query('SELECT FROM webhook_cursors WHERE endpoint = $1', [endpoint])).length > 0) return;
  await placeAllEvents(db);
  await db.query(
    'INSERT INTO webhook_cursors SELECT $1, coalesce(max(position), 0) FROM events ON CONFLICT DO NOTHING',
    [endpoint],
  );
}

export async function advanceCursor(sql: Sql, endpoint: string, position: string): Promise<void> {
  await sql.query(
    `INSERT INTO webhook_cursors VALUES ($1, $2)
     ON CONFLICT (endpoint) DO UPDATE SET position = $2, failures = 0 WHERE webhook_cursors.position < $2`,
    [endpoint, position],
  );
}

export interface FailedDelivery {
  cause: string;
  /** Until the next try, or until an operator resumes the endpoint. */
  wait: { seconds: number } | 'paused';
}

/** Does nothing if the event has been skipped meanwhile. */
export async function noteFailedDelivery(
  sql: Sql,
  endpoint: string,
  position: string,
  { cause, wait }: FailedDelivery,
) {
  await sql.query('INSERT INTO webhook_cursors VALUES ($1, 0) ON CONFLICT DO NOTHING', [endpoint]);
  await sql.query(
    `UPDATE webhook_cursors SET failed_position = $2, failures = failures + 1, last_error = $3,
       retry_at = now() + $4 * interval '1 second', paused = $4 IS NULL
     WHERE endpoint = $1 AND position < $2`,
    [endpoint, position, cause, wait === 'paused' ? null : wait.seconds],
  );
}

/** Returns the id of the event that it passed over, or nothing if the endpoint is not stuck on `eventId`, or on any. */
export async function skipFailedEvent(
  sql: Sql,
  endpoint: string,
  eventId?: string,
): Promise<string | undefined> {
  const [row] = await sql.query<{ position: string }>(
    `UPDATE webhook_cursors SET position = failed_position, failures = 0, retry_at = NULL
     WHERE endpoint = $1 AND failed_position > position AND coalesce(failed_position::text = $2, true)
     RETURNING position`,
    [endpoint, eventId],
  );
  return row?.position;
}

export async function resumeDelivery(sql: Sql, endpoint: string): Promise<void> {
  await sql.query(
    'UPDATE webhook_cursors SET paused = false, failures = 0, retry_at = NULL WHERE endpoint = $1',
    [endpoint],
  );
}
