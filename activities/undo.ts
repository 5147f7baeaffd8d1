import { refusalFor } from '../libs/model/outcome.ts';
import type { Services } from '../libs/operations/services.ts';
import { finishUndo } from '../libs/operations/undo.ts';
import { markUndoing, noteTakeover } from '../libs/store/operation-states.ts';
import { findOperation } from '../libs/store/operations.ts';
import { noticeFailover } from '../libs/store/failovers.ts';
import { compensations } from '../libs/telemetry/metrics.ts';
import type { Failure } from '../workflows/contract.ts';
import { reportLostWrite } from './lost-writes.ts';
import { announce, operationRun } from './run.ts';

/** `forgotten`: a database that was restored knows nothing of the run, which so has nothing to undo. */
type Reached = 'keys' | 'provisioner' | 'succeeded' | 'forgotten';

/** A run that was cancelled or terminated in Temporal. Its failure is not the doing of the API key that asked for it. */
const BY_NOBODY = {};

export const undoActivities = ({ db, config, log }: Services) => ({
  /** Shuts the fence on the forward steps, and says how far they had come. */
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

  async releaseKeys(operationId: string): Promise<void> {
    const { refusal } = (await db.transaction((tx) => finishUndo(tx, config, operationId))) ?? {};
    announce('failed');
    if (!refusal) return;
    compensations.inc({ reason: refusal.reason });
    log.info({ operationId, outcome: refusal.reason }, 'Operation undone');
  },

  /** Makes the calling run the operation's own. All but a closure that has begun go back. */
  async takeOver(operationId: string): Promise<'forward' | 'back'> {
    const run = operationRun();
    if (run) await noteTakeover(db, operationId, run.workflowId, run.runId);
    await markUndoing(db, operationId, refusalFor({ reason: 'cancelled' }), BY_NOBODY);
    return (await findOperation(db, operationId))?.state === 'open' ? 'forward' : 'back';
  },
});
