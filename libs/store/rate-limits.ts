import { RateLimiterPostgres, RateLimiterRes } from 'rate-limiter-flexible';
import type { Sql } from './database.ts';

/** Counts one use under a key. Returns the seconds to wait if that was one too many. */
export type Counter = (key: string) => Promise<number | undefined>;

/** A fixed window that all processes share. */
export function createCounter(sql: Sql, name: string, allowed: number, windowSeconds: number): Counter {
  const limiter = new RateLimiterPostgres({
    storeType: 'pool',
    storeClient: {
      query: async ({ text, values }: { text: string; values: unknown[] }) => ({
        rows: await sql.query(text, values),
      }),
    },
    tableName: 'rate_limits',
    tableCreated: true,
    clearExpiredByTimeout: false,
    keyPrefix: name,
    points: allowed,
    duration: windowSeconds,
  });
  return async (key) => {
    try {
      await limiter.consume(key);
      return undefined;
    } catch (refusal) {
      if (refusal instanceof RateLimiterRes) return Math.max(1, Math.ceil(refusal.msBeforeNext / 1000));
      throw refusal;
    }
  };
}

/** Takes one use back. Uses beyond `allowed` were refused, and are forgotten with it. */
export async function uncount(sql: Sql, name: string, allowed: number, key: string): Promise<void> {
  const query = 'UPDATE rate_limits SET points = least(points, $2) - 1 WHERE key = $1 AND points > 0';
  await sql.query(query, [`${name}:${key}`, allowed]);
}

export async function deleteExpiredCounters(sql: Sql, limit: number): Promise<number> {
  const deleted = await sql.query(
    `DELETE FROM rate_limits WHERE key IN (
       SELECT key FROM rate_limits WHERE expire <= extract(epoch FROM now()) * 1000
       LIMIT $1 FOR UPDATE SKIP LOCKED)
     RETURNING key`,
    [limit],
  );
  return deleted.length;
}
