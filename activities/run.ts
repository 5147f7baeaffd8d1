import { activityInfo } from '@temporalio/activity';
import { announceResult } from '../libs/temporal/results.ts';
import { TASK_QUEUE, type OperationResult, type Reserved } from '../workflows/contract.ts';

/** The run that called this activity, unless it is a further key's, which is not the operation's own. */
export function operationRun(): { workflowId: string; runId: string } | undefined {
  const { taskQueue, workflowExecution } = activityInfo();
  return taskQueue === TASK_QUEUE ? workflowExecution : undefined;
}

/** Tells whoever in this process waits for the calling run how it ends. */
export function announce(result: Reserved | OperationResult['status']): void {
  const { workflowExecution } = activityInfo();
  if (workflowExecution) announceResult(workflowExecution.runId, result);
}
