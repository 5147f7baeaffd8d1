import { activityInfo } from '@temporalio/activity';
import { TASK_QUEUE } from '../workflows/contract.ts';

/** The run that called this activity, unless it is a further key's, which is not the operation's own. */
export function operationRun(): { workflowId: string; runId: string } | undefined {
  const { taskQueue, workflowExecution } = activityInfo();
  return taskQueue === TASK_QUEUE ? workflowExecution : undefined;
}
