import type { FeedEvent, NewEvent } from '../model/event.ts';
import type { Database, Transaction } from './database.ts';
import { noticeFailover } from './failovers.ts';

/** No fewer than the largest page, so that a short page means the reader has caught up. */
const PLACED_AT_ONCE = 1000;

/** Call it in the transaction that makes the change. */
export async function appendEvents(tx: Transaction, events: NewEvent[]): Promise<void> {
  await tx.query('INSERT INTO events (type, data) SELECT * FROM unnest($1::text[], $2::json[])', [
    events.map(({ type }) => type),
    events.map(({ data }) => JSON.stringify({ ...data, actor: tx.actor ?? undefined })),
  ]);
}

/**
 * Gives committed events their positions in the feed, and returns true if more may be waiting. Numbers that writers
 * took at insert would become visible out of order, and a poller would skip a slow transaction's event. So readers
 * assign them after the commit, one reader at a time.
 */
async function placeEvents(db: Database): Promise<boolean> {
  if ((await db.query('SELECT FROM events WHERE position IS NULL ORDER BY seq LIMIT 1')).length === 0)
    return false;
  return db.transactionOfReader(async (tx) => {
    // The two-integer form is a separate space from the locks on likeness.
    await tx.query(`SELECT pg_advisory_xact_lock(hashtext('dibs.events'), 0)`);
    await noticeFailover(tx);
    const placed = await tx.query(
      `WITH placed AS MATERIALIZED (
         SELECT seq, nextval('event_positions') AS position
         FROM (SELECT seq FROM events WHERE position IS NULL ORDER BY seq LIMIT $1) AS unplaced)
       UPDATE events SET position = placed.position FROM placed WHERE events.seq = placed.seq RETURNING 1`,
      [PLACED_AT_ONCE],
    );
    return placed.length === PLACED_AT_ONCE;
  });
}

/** Gives every event that has committed its position. */
export async function placeAllEvents(db: Database): Promise<void> {
  while (await placeEvents(db));
}

export interface EventFilter {
  accountId?: string;
  types?: string[];
}

/** Each query reads one index. $1 is the position to begin after, $2 is the limit, and the query's own values follow. */
function selectEvents({ accountId, types }: EventFilter): [query: string, ...values: unknown[]] {
  if (accountId) {
    // `position + 0` keeps PostgreSQL from walking the whole feed in order, in search of one account's few events.
    const query = `SELECT * FROM events WHERE (data->>'accountId') COLLATE "C" = $3
      AND position + 0 > $1 AND coalesce(type = ANY($4), true) ORDER BY position + 0 LIMIT $2`;
    return [query, accountId, types];
  }
  if (types) {
    const query = `SELECT found.* FROM unnest($3::text[]) AS wanted, LATERAL (
      SELECT * FROM events WHERE type = wanted AND position > $1 ORDER BY position LIMIT $2) AS found`;
    return [query, [...new Set(types)]];
  }
  return ['SELECT * FROM events WHERE position > $1 ORDER BY position LIMIT $2'];
}

export async function readEvents(
  db: Database,
  after: string,
  limit: number,
  filter: EventFilter = {},
): Promise<FeedEvent[]> {
  // With a filter, a short page would not prove that the reader has caught up, unless every event has been placed.
  await ((filter.accountId ?? filter.types) ? placeAllEvents(db) : placeEvents(db));
  const [query, ...values] = selectEvents(filter);
  const rows = await db.query<Omit<FeedEvent, 'timestamp'> & { timestamp: Date }>(
    `SELECT position AS id, type, created_at AS timestamp, data FROM (${query}) AS page ORDER BY position LIMIT $2`,
    [after, limit, ...values],
  );
  return rows.map((row) => ({ ...row, timestamp: row.timestamp.toISOString() }));
}
