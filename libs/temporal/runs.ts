import type { Client, WorkflowHandle, WorkflowStartOptions } from '@temporalio/client';
import { WorkflowExecutionAlreadyStartedError, WorkflowNotFoundError } from '@temporalio/common';
import { operationWorkflowId, TASK_QUEUE, type Workflows } from '../../workflows/contract.ts';
import type { Settings } from '../config/settings.ts';
import { callTemporal } from './call.ts';

export type Run<Type extends keyof Workflows = keyof Workflows> = WorkflowHandle<Workflows[Type]> & {
  firstExecutionRunId: string;
};

type StartOptions = Pick<
  WorkflowStartOptions,
  'workflowId' | 'staticSummary' | 'workflowExecutionTimeout'
> & {
  taskQueue?: string;
  /**
   * Stored in the run's memo. A workflow ID names only a key, so this is how Dibs tells which operation a run belongs
   * to.
   */
  operationId?: string;
};

/** Returns nothing if a run with this ID is open. */
export async function startRun<Type extends keyof Workflows>(
  client: Client,
  type: Type,
  args: Parameters<Workflows[Type]>,
  { operationId, taskQueue = TASK_QUEUE, ...options }: StartOptions,
): Promise<Run<Type> | undefined> {
  const memo = operationId ? { operationId } : undefined;
  try {
    const start = () =>
      client.workflow.start(type, { ...options, args, taskQueue, memo, requestEagerStart: true });
    return await callTemporal(client, start);
  } catch (error) {
    if (error instanceof WorkflowExecutionAlreadyStartedError) return undefined;
    throw error;
  }
}

interface RunOfOperation {
  id: string;
  workflowId: string | null;
  runId: string | null;
}

/** The open run with this ID, and whose it is. */
export async function describeOpenRun(
  client: Client,
  workflowId: string,
  runId?: string,
  timeoutMs?: number,
) {
  try {
    const run = await callTemporal(
      client,
      () => client.workflow.getHandle(workflowId, runId).describe(),
      timeoutMs,
    );
    return run.status.name === 'RUNNING'
      ? { runId: run.runId, operationId: run.memo?.operationId }
      : undefined;
  } catch (error) {
    if (error instanceof WorkflowNotFoundError) return undefined;
    throw error;
  }
}

/** The operation's run, if it is still open. */
export async function findOpenRun(client: Client, { id, workflowId, runId }: RunOfOperation) {
  if (!workflowId) return undefined;
  const run = await describeOpenRun(client, workflowId, runId ?? undefined);
  if (run?.operationId !== id) return undefined;
  return Object.assign(client.workflow.getHandle(workflowId, run.runId), { runId: run.runId });
}

/** Has `stop` cancel or terminate the operation's run. False if no run is open, or it ends by itself meanwhile. */
export async function stopRun(
  client: Client,
  operation: RunOfOperation,
  stop: (run: WorkflowHandle) => Promise<unknown>,
): Promise<boolean> {
  const run = await findOpenRun(client, operation);
  if (!run) return false;
  try {
    await callTemporal(client, () => stop(run));
    return true;
  } catch (error) {
    if (error instanceof WorkflowNotFoundError) return false;
    throw error;
  }
}

/** False if the operation's recovery is running already. */
export async function startRecovery(client: Client, operationId: string): Promise<boolean> {
  const run = await startRun(client, 'recoverOperation', [operationId], {
    workflowId: operationWorkflowId(operationId),
    staticSummary: 'Finish an operation whose workflow is gone',
    operationId,
  });
  return run !== undefined;
}

interface Target {
  workflowId: string | null;
  runId?: string | null;
  lastError?: string | null;
  finishedAt?: Date | null;
}

/** Opens a run in the Web UI: at its last failure if it is stuck, and otherwise at its history. */
export function urlOfRun(
  settings: Settings,
  { workflowId, runId, lastError, finishedAt }: Target,
): string | null {
  const { TEMPORAL_UI_URL: ui, TEMPORAL_NAMESPACE: namespace } = settings;
  if (!ui || !workflowId) return null;
  const tab = lastError && !finishedAt ? 'pending-activities' : 'history';
  const path = ['namespaces', namespace, 'workflows', workflowId, ...(runId ? [runId, tab] : [])];
  return `${ui.replace(/\/+$/, '')}/${path.map(encodeURIComponent).join('/')}`;
}
