import PQueue from 'p-queue';
import { scannedTypes } from '../libs/config/key-type.ts';
import type { Operation } from '../libs/model/operation.ts';
import type { Services } from '../libs/operations/services.ts';
import type { Sql } from '../libs/store/database.ts';
import { scanNewKeys } from '../libs/store/duplicates.ts';
import { appendEvents } from '../libs/store/events.ts';
import { noteJobSucceeded } from '../libs/store/jobs.ts';
import { deleteOldOperations, findOperation, takeForCheck } from '../libs/store/operations.ts';
import { deleteExpiredCounters } from '../libs/store/rate-limits.ts';
import { deleteReservations, lockExpiredReservations } from '../libs/store/reservations.ts';
import { deleteExpiredRetentions } from '../libs/store/retentions.ts';
import { deleteExpiredVerifications } from '../libs/store/verifications.ts';
import { describeFault } from '../libs/telemetry/fault.ts';
import { findOpenRun, startRecovery } from '../libs/temporal/runs.ts';
import type { CleanupCounts } from '../workflows/contract.ts';
import { closeDueAccounts } from './grace.ts';

/** Rows in one transaction, which should hold its locks for milliseconds. */
const ROWS_PER_BATCH = 1000;
/** Each costs a call to Temporal or two, and a batch must fit in a step's time. */
const OPERATIONS_PER_BATCH = 100;
const CHECKS_AT_ONCE = 10;
/** Most operations are over by this age, and one that was just checked needs no second look. */
const CHECK_AFTER_MS = 5000;
/** The API has started an operation's workflow by this age, or has given up. */
const START_GRACE_SECONDS = 15;

export interface Batch {
  count: number;
  more: boolean;
}

const batch = (count: number) => ({ count, more: count === ROWS_PER_BATCH });

export function cleanupActivities(services: Services) {
  const { db, temporal, config, log } = services;

  async function recoverIfOrphaned(operation: Operation): Promise<boolean> {
    if (!operation.runId && operation.ageSeconds < START_GRACE_SECONDS) return false;
    if (await findOpenRun(temporal, operation)) return false;
    // The run may have closed because it finished.
    if ((await findOperation(db, operation.id))?.finishedAt !== null) return false;
    return startRecovery(temporal, operation.id);
  }

  /** Only starts each recovery, so one that is stuck holds up no other. */
  async function recoverOrphans(): Promise<Batch> {
    const operations = await takeForCheck(db, CHECK_AFTER_MS, OPERATIONS_PER_BATCH);
    const started = await new PQueue({ concurrency: CHECKS_AT_ONCE }).addAll(
      operations.map((operation) => () => {
        return recoverIfOrphaned(operation).catch((error: unknown) => {
          log.warn({ operationId: operation.id, cause: describeFault(error) }, 'Left for the next cleanup');
          return false;
        });
      }),
    );
    return { count: started.filter(Boolean).length, more: operations.length === OPERATIONS_PER_BATCH };
  }

  const expireReservations = () =>
    db.transaction(async (tx) => {
      const ids = await lockExpiredReservations(tx, ROWS_PER_BATCH);
      await deleteReservations(tx, ids);
      await appendEvents(
        tx,
        ids.map((reservationId) => ({ type: 'reservation.expired', data: { reservationId } })),
      );
      return batch(ids.length);
    });

  const deleting = (remove: (sql: Sql, limit: number) => Promise<number>) => async () =>
    batch(await remove(db, ROWS_PER_BATCH));

  /** Notes each success, so that a job which fails or never runs shows in a metric. */
  function job<Result>(name: keyof CleanupCounts | 'duplicates', run: () => Promise<Result>) {
    return async () => {
      const result = await run();
      await noteJobSucceeded(db, name);
      return result;
    };
  }

  const jobs = {
    recoverOrphans: job('operations', recoverOrphans),
    expireReservations: job('reservations', expireReservations),
    expireRetentions: job('retentions', deleting(deleteExpiredRetentions)),
    expireVerifications: job('verifications', deleting(deleteExpiredVerifications)),
    expireRateLimits: job('rateLimits', deleting(deleteExpiredCounters)),
    forgetOperations: job('idempotencyRecords', deleting(deleteOldOperations)),
    closeDue: job('closures', closeDueAccounts(services)),
  };

  return {
    ...jobs,

    /** Leaves out a job that fails. The workflow then runs it alone, where its error shows. */
    async sweep(): Promise<Partial<Record<keyof typeof jobs, Batch>>> {
      const results = Object.entries(jobs).map(
        async ([name, run]) => [name, await run().catch(() => undefined)] as const,
      );
      return Object.fromEntries(await Promise.all(results));
    },

    scanNewKeys: job('duplicates', async () => {
      const types = scannedTypes(config.keys);
      const { scanned, marked } = await db.transaction((tx) => scanNewKeys(tx, types, ROWS_PER_BATCH));
      return { ...batch(scanned), marked };
    }),
  };
}
