import type { CleanupCounts, ScanCounts } from './contract.ts';
import { durable } from './steps.ts';

/** Keeps a run short. What is left over waits for the next one. */
const MAX_BATCHES = 100;

/** A run that cannot work fails visibly, and makes way for the next. */
const scheduled = (summary: string) => durable(summary, { retry: { maximumAttempts: 3 } });

/** Each job stands alone: one that fails does not keep the others from finishing. */
export async function cleanUp(): Promise<CleanupCounts> {
  const jobs = [
    inBatches(() => scheduled('Recover operations whose workflow is gone').recoverOrphans()),
    inBatches(() => scheduled('Remove expired reservations').expireReservations()),
    inBatches(() => scheduled('Remove expired retentions').expireRetentions()),
    inBatches(() => scheduled('Forget old operations').forgetOperations()),
    inBatches(() => scheduled('Remove expired verifications').expireVerifications()),
    inBatches(() => scheduled('Remove expired rate limits').expireRateLimits()),
  ] as const;
  await Promise.allSettled(jobs);
  const [operations, reservations, retentions, idempotencyRecords, verifications, rateLimits] =
    await Promise.all(jobs);
  return { operations, reservations, retentions, idempotencyRecords, verifications, rateLimits };
}

export async function scanForDuplicates(): Promise<ScanCounts> {
  let marked = 0;
  const scanned = await inBatches(async () => {
    const batch = await scheduled('Compare new keys with the rest').scanNewKeys();
    marked += batch.marked;
    return batch;
  });
  return { scanned, marked };
}

async function inBatches(runBatch: () => Promise<{ count: number; more: boolean }>): Promise<number> {
  let total = 0;
  for (let batch = 0; batch < MAX_BATCHES; batch++) {
    const { count, more } = await runBatch();
    total += count;
    if (!more) break;
  }
  return total;
}
