import PQueue from 'p-queue';
import { scannedSets } from '../libs/config/key-type.ts';
import type { Operation } from '../libs/model/operation.ts';
import type { Services } from '../libs/operations/services.ts';
import { Writes } from '../libs/operations/writes.ts';
import { Checker } from '../libs/registry/checker.ts';
import { Planner } from '../libs/registry/planner.ts';
import type { Sql } from '../libs/store/database.ts';
import { scanNewKeys } from '../libs/store/duplicates.ts';
import { deleteOldOperations, findOperation, takeOperationsToCheck } from '../libs/store/operations.ts';
import { deleteExpiredCounters } from '../libs/store/rate-limits.ts';
import { deleteExpiredRetentions } from '../libs/store/retentions.ts';
import { noteJobSucceeded } from '../libs/store/server.ts';
import { findDueClosures } from '../libs/store/suspensions.ts';
import { deleteExpiredVerifications } from '../libs/store/verifications.ts';
import { describeFault, Fault } from '../libs/telemetry/fault.ts';
import { findOpenRun, startRecovery } from '../libs/temporal/runs.ts';
import { expireReservations } from '../libs/transactions/reservations.ts';
import type { CleanupCounts } from '../workflows/contract.ts';

/** Rows in one transaction, which should hold its locks for milliseconds. */
const ROWS_PER_BATCH = 1000;
/** Checking an operation costs one or two calls to Temporal, and a batch must fit within a step's timeout. */
const OPERATIONS_PER_BATCH = 100;
const CHECKS_AT_ONCE = 10;
/** Cleanup checks an operation this long after its start or its last check. Most have finished by then. */
const CHECK_AFTER_MS = 5000;
/** The API has started an operation's workflow by this age, or has given up. */
const START_GRACE_SECONDS = 15;

/** Each closure starts a workflow. A batch must fit within a step's timeout, and leave room for live writes. */
const CLOSURES_PER_BATCH = 10;

const CLOSURE_WAIT_MS = 2000;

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

  /** Starts the recoveries without waiting for them, so that a stuck one holds up no other. */
  async function recoverOrphans(): Promise<Batch> {
    const operations = await takeOperationsToCheck(db, CHECK_AFTER_MS, OPERATIONS_PER_BATCH);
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
    expireReservations: job('reservations', async () =>
      batch(await db.transaction((tx) => expireReservations(tx, ROWS_PER_BATCH))),
    ),
    expireRetentions: job('retentions', deleting(deleteExpiredRetentions)),
    expireVerifications: job('verifications', deleting(deleteExpiredVerifications)),
    expireRateLimits: job('rateLimits', deleting(deleteExpiredCounters)),
    forgetOperations: job('idempotencyRecords', deleting(deleteOldOperations)),
    closeDue: job('closures', closeDueAccounts(services)),
  };

  return {
    ...jobs,

    /**
     * Runs one batch of every job. A job that fails is left out of the result, and the workflow then runs it alone to
     * show its error.
     */
    async sweep(): Promise<Partial<Record<keyof typeof jobs, Batch>>> {
      const results = Object.entries(jobs).map(
        async ([name, run]) => [name, await run().catch(() => undefined)] as const,
      );
      return Object.fromEntries(await Promise.all(results));
    },

    scanNewKeys: job('duplicates', async () => {
      const sets = scannedSets(config.keys);
      const { scanned, marked } = await db.transaction((tx) => scanNewKeys(tx, sets, ROWS_PER_BATCH));
      return { ...batch(scanned), marked };
    }),
  };
}

/** Returns the job that starts the closures whose grace period has ended, each as an ordinary operation. */
function closeDueAccounts(services: Services) {
  const { db, config } = services;
  const planner = new Planner(db, config, new Checker(db, config), []);
  const writes = new Writes(services);

  return async () => {
    const due = await findDueClosures(db, CLOSURES_PER_BATCH);
    const answers = await Promise.all(
      due.map(({ id, version, closure: { actor, ...asked } }) => {
        // An erasure may keep only public keys. If a type has become private during the grace period, erase its key too
        // rather than refuse.
        const closure = { ...asked, keep: asked.keep?.filter((type) => config.keys.get(type)?.public) };
        const request = {
          actor,
          deadline: Date.now() + CLOSURE_WAIT_MS,
          hasHungUp: () => false,
          noteOperation: () => undefined,
        };
        // The version stops the closure of an account that was reinstated a moment ago.
        return writes.operate(request, () => planner.close(id, closure, [version]));
      }),
    );
    const refusals = answers.filter((answer) => answer.kind === 'refused');
    const outage = refusals.find(({ reason }) => reason === 'service_unavailable');
    if (outage) throw new Fault(`A closure was not started: ${outage.detail}`);
    const count = answers.length - refusals.length;
    return { count, more: count > 0 && due.length === CLOSURES_PER_BATCH };
  };
}
