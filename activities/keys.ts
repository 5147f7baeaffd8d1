// The steps that take an operation's keys. Temporal's histories and the API's `step` call this `reserve`, though it makes
// no reservation.
import { WorkflowFailedError } from '@temporalio/client';
import { rootCause } from '@temporalio/common';
import type { Services } from '../libs/operations/services.ts';
import { Fault } from '../libs/telemetry/fault.ts';
import { awaitResult } from '../libs/temporal/results.ts';
import { findOpenRun, startRun } from '../libs/temporal/runs.ts';
import { takeKey } from '../libs/transactions/keys.ts';
import { FURTHER_KEYS_QUEUE, type KeyWorkflow, type TakeResult } from '../workflows/contract.ts';
import { announce, operationRun } from './context.ts';

/** Together with the call that starts a further key's run, this wait fits within a step's timeout. */
const RESULT_TIMEOUT_MS = 9000;

/** A further key's run is one step. This frees its ID if no worker ever takes it. */
const FURTHER_KEY_RUN_TIMEOUT = '1m';

export const keyActivities = ({ db, temporal }: Services) => ({
  async reserveKey(operationId: string, type: string, nth = 0): Promise<TakeResult> {
    const result = await db.transaction((tx) => takeKey(tx, operationId, type, nth, operationRun()?.runId), {
      eager: true,
    });
    // A further key's run has only this step, so the step's result is the run's.
    if (!operationRun()) announce(result);
    return result;
  },

  /** Takes a further key in a run under that key's own workflow ID. A child workflow would take about twice as long. */
  async reserveThroughWorkflow(
    operationId: string,
    { type, nth, workflowId }: KeyWorkflow,
  ): Promise<TakeResult> {
    const started = await startRun(temporal, 'reserveFurtherKey', [operationId, type, nth], {
      workflowId,
      operationId,
      taskQueue: FURTHER_KEYS_QUEUE,
      staticSummary: `Reserve the ${type} for an operation`,
      workflowExecutionTimeout: FURTHER_KEY_RUN_TIMEOUT,
    });
    // If a run is open under this ID, an earlier try of this activity may have started it.
    const run = started ?? (await findOpenRun(temporal, { id: operationId, workflowId, runId: null }));
    if (!run) return 'busy';
    try {
      return await awaitResult<TakeResult>(temporal, run, RESULT_TIMEOUT_MS);
    } catch (error) {
      throw error instanceof WorkflowFailedError ? new Fault(rootCause(error.cause) ?? error.message) : error;
    }
  },
});
