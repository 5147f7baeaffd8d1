import { isCancellation } from '@temporalio/workflow';
import type { Activities } from '../activities/index.ts';
import type { CleanupCounts, ScanCounts } from './contract.ts';
import { beginsWithSweep, closesDueAccounts } from './earlier-releases.ts';
import { durable } from './steps.ts';

/** Keeps a run short. What is left over waits for the next one. */
const MAX_BATCHES = 100;

/** A step gives up after three tries, so that the run fails where an operator sees it, and the next run can start. */
const scheduled = (summary: string) => durable(summary, { retry: { maximumAttempts: 3 } });

type Sweep = Awaited<ReturnType<Activities['sweep']>>;

/** One step does a batch of every job. A job that has more to do, or that failed, then goes on by itself. */
export async function cleanUp(): Promise<CleanupCounts> {
  const swept = beginsWithSweep() ? await sweep() : {};
  const finish = async (job: keyof Sweep, summary: string) => {
    const { count = 0, more = true } = swept[job] ?? {};
    return count + (more ? await inBatches(() => scheduled(summary)[job]()) : 0);
  };
  const jobs = [
    finish('recoverOrphans', 'Recover operations whose workflow is gone'),
    finish('expireReservations', 'Remove expired reservations'),
    finish('expireRetentions', 'Remove expired retentions'),
    finish('forgetOperations', 'Forget old operations'),
    finish('expireVerifications', 'Remove expired verifications'),
    finish('expireRateLimits', 'Remove expired rate limits'),
    swept.closeDue?.more === false || closesDueAccounts()
      ? finish('closeDue', 'Close accounts whose grace period has ended')
      : Promise.resolve(0),
  ] as const;
  // Wait for every job first, so that a job that fails does not cut the others short.
  await Promise.allSettled(jobs);
  const [operations, reservations, retentions, idempotencyRecords, verifications, rateLimits, closures] =
    await Promise.all(jobs);
  const counts = { operations, reservations, retentions, idempotencyRecords, verifications, rateLimits };
  return closures > 0 ? { ...counts, closures } : counts;
}

async function sweep(): Promise<Sweep> {
  try {
    return await durable('Do what is due', { retry: { maximumAttempts: 1 } }).sweep();
  } catch (error) {
    if (isCancellation(error)) throw error;
    return {};
  }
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
