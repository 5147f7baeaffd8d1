// The steps that end an operation: its commit, the two halves of a closure, and those of an undo.
import { provisionersOf } from '../libs/model/calls.ts';
import { refusalFor } from '../libs/model/outcome.ts';
import type { Services } from '../libs/operations/services.ts';
import type { Transaction } from '../libs/store/database.ts';
import { doubtCalls, noticeFailover } from '../libs/store/failovers.ts';
import { markUndoing, noteTakeover } from '../libs/store/operation-states.ts';
import { findOperation } from '../libs/store/operations.ts';
import { LostCommit } from '../libs/telemetry/fault.ts';
import type { Log } from '../libs/telemetry/log.ts';
import { compensations, lostWrites } from '../libs/telemetry/metrics.ts';
import { beginClosure, finishClosure } from '../libs/transactions/closure.ts';
import { commit } from '../libs/transactions/commit.ts';
import { finishUndo } from '../libs/transactions/undo.ts';
import type { Failure } from '../workflows/contract.ts';
import { announce, operationRun } from './context.ts';

/** How far an operation had come when it was stopped. `forgotten`: the database was restored, and has no row for it. */
type Reached = 'keys' | 'provisioner' | 'succeeded' | 'forgotten';

/**
 * For a run that somebody cancelled or terminated in Temporal, so that its event does not blame the request's API key.
 */
const BY_NOBODY = {};

export const commitActivities = ({ db, config, digest, log }: Services) => ({
  async commit(operationId: string): Promise<Failure | undefined> {
    const result = await commitUnlessLost({ db, log }, operationId, (tx) =>
      commit(tx, { config, digest }, operationId, operationRun()?.runId),
    );
    if (!('kind' in result)) return result;
    announce(result);
    log.info({ operationId, outcome: result.kind }, 'Operation succeeded');
    return undefined;
  },
});

export const closeActivities = ({ db, config, digest, log }: Services) => ({
  /** The first step of a closure. The account's keys stay blocked until `letKeysGo`. */
  async close(operationId: string): Promise<'closed' | 'tell_provisioner' | 'stopped'> {
    const plan = await db.transaction((tx) =>
      beginClosure(tx, { config, digest }, operationId, operationRun()?.runId),
    );
    if (!plan) return 'stopped';
    return provisionersOf(plan, config.provision).length > 0 ? 'tell_provisioner' : 'closed';
  },

  /** The last step of a closure. Runs in flight call it by this name, as they do `releaseKeys` for an undo. */
  async letKeysGo(operationId: string): Promise<void> {
    await db.transaction((tx) => finishClosure(tx, { config, digest }, operationId));
    announce('succeeded');
    log.info({ operationId, outcome: 'closed' }, 'Operation succeeded');
  },
});

export const undoActivities = ({ db, config, log }: Services) => ({
  /** The first step of an undo. Stops the forward steps, and says how far they had come. */
  async stop(operationId: string, failure: Failure): Promise<Reached> {
    // A failover that nobody has noticed yet may have lost the record of a call.
    await noticeFailover(db);
    await markUndoing(
      db,
      operationId,
      refusalFor(failure),
      failure.reason === 'cancelled' ? BY_NOBODY : undefined,
    );
    const operation = await findOperation(db, operationId);
    if (!operation) {
      reportLostWrite(log, operationId, 'The database has lost the operation');
      return 'forgotten';
    }
    if (operation.state === 'succeeded') return 'succeeded';
    return operation.state === 'undoing' && operation.provisionerCalled ? 'provisioner' : 'keys';
  },

  /** The last step of an undo. */
  async releaseKeys(operationId: string): Promise<void> {
    const { refusal } = (await db.transaction((tx) => finishUndo(tx, config, operationId))) ?? {};
    announce('failed');
    if (!refusal) return;
    compensations.inc({ reason: refusal.reason });
    log.info({ operationId, outcome: refusal.reason }, 'Operation undone');
  },

  /**
   * Makes the calling run the operation's own. A closure that has begun goes `forward`. Any other operation is undone.
   */
  async takeOver(operationId: string): Promise<'forward' | 'back'> {
    const run = operationRun();
    if (run) await noteTakeover(db, operationId, run.workflowId, run.runId);
    await markUndoing(db, operationId, refusalFor({ reason: 'cancelled' }), BY_NOBODY);
    return (await findOperation(db, operationId))?.state === 'open' ? 'forward' : 'back';
  },
});

function reportLostWrite(log: Log, operationId: string, cause: string): void {
  lostWrites.inc();
  log.warn({ operationId, cause }, 'A write was lost. See docs/failover.md.');
}

/**
 * A failover or a restore can lose claims that the run remembers taking. The operation then cannot commit, and is
 * undone at every provisioner, because the record of its calls may be lost too.
 */
async function commitUnlessLost<Result>(
  { db, log }: Pick<Services, 'db' | 'log'>,
  operationId: string,
  work: (tx: Transaction) => Promise<Result>,
): Promise<Result | Failure> {
  try {
    return await db.transaction(work, { eager: true });
  } catch (error) {
    if (!(error instanceof LostCommit)) throw error;
    await doubtCalls(db, operationId);
    reportLostWrite(log, operationId, error.message);
    return { reason: 'cancelled' };
  }
}
