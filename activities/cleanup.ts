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
/** Each costs a call to Temporal or two, and a batch must fit in a step's time. */
const OPERATIONS_PER_BATCH = 100;
const CHECKS_AT_ONCE = 10;
/** Most operations are over by this age, and one that was just checked needs no second look. */
const CHECK_AFTER_MS = 5000;
/** The API has started an operation's workflow by this age, or has given up. */
const START_GRACE_SECONDS = 15;

/** Each starts a workflow. A batch must fit in a step's time, and leave room for live writes. */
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

  /** Only starts each recovery, so one that is stuck holds up no other. */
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

    /** Leaves out a job that fails. The workflow then runs it alone, where its error shows. */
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
        // A type may have become private since. That must not put off the erasure.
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
