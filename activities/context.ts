// What an activity knows of the run that called it, and how it reports back while it works.
import { activityInfo, heartbeat } from '@temporalio/activity';
import type { Outcome } from '../libs/model/outcome.ts';
import { announceResult } from '../libs/temporal/results.ts';
import { TASK_QUEUE, type OperationResult, type TakeResult } from '../workflows/contract.ts';

/** Work that takes less than this sends no heartbeat. Temporal Cloud bills for each one. */
const HEARTBEAT_MS = 15_000;

/** Well within the step's heartbeat timeout. */
const CALL_HEARTBEAT_MS = 4000;

/** The operation's own run, if that called this activity. Returns nothing in a further key's run. */
export function operationRun(): { workflowId: string; runId: string } | undefined {
  const { taskQueue, workflowExecution } = activityInfo();
  return taskQueue === TASK_QUEUE ? workflowExecution : undefined;
}

/** Hands the run's result to the request or the step in this process that is waiting for it. */
export function announce(result: TakeResult | Outcome | OperationResult['status']): void {
  const { workflowExecution } = activityInfo();
  if (workflowExecution) announceResult(workflowExecution.runId, result);
}

/** Tells Temporal that this worker is alive, for as long as slow work takes. */
export function withHeartbeat<T>(work: Promise<T>, everyMs = HEARTBEAT_MS): Promise<T> {
  const timer = setInterval(heartbeat, everyMs);
  return work.finally(() => clearInterval(timer));
}

/** For a step that may wait in line, or for a provisioner with a long `timeout`. */
export const keptAlive =
  <Args extends unknown[], Result>(step: (...args: Args) => Promise<Result>) =>
  (...args: Args) =>
    withHeartbeat(step(...args), CALL_HEARTBEAT_MS);
