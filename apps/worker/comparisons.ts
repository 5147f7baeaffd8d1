import { WorkflowNotFoundError } from '@temporalio/common';
import { canListUsers } from '../../libs/config/provisioner.ts';
import type { Comparison } from '../../libs/model/comparison.ts';
import type { Services } from '../../libs/operations/services.ts';
import {
  endComparison,
  findRunningComparisons,
  insertComparison,
  noteComparisonRun,
} from '../../libs/store/comparisons.ts';
import { callTemporal } from '../../libs/temporal/call.ts';
import { describeOpenRun, startRun } from '../../libs/temporal/runs.ts';
import { comparisonWorkflowId } from '../../workflows/contract.ts';

/** Records the comparisons that `sync.every` makes due, gives each new one its workflow, and ends those whose run has. */
export async function tendComparisons(services: Services): Promise<void> {
  const { db, config } = services;
  const { every } = config.sync;
  for (const { name } of every ? config.provision.filter(canListUsers) : []) {
    await insertComparison(db, name, {}, every);
  }
  for (const comparison of await findRunningComparisons(db)) {
    await (comparison.runId ? endIfClosed : start)(services, comparison);
  }
}

async function start({ db, temporal }: Services, { id, provisioner, options }: Comparison): Promise<void> {
  const workflowId = comparisonWorkflowId(provisioner, id);
  const staticSummary = `Compare ${provisioner} with the accounts${options.apply ? ', and repair it' : ''}`;
  const run = await startRun(temporal, 'compareUsers', [id], { workflowId, staticSummary });
  // Without a run, another worker has started it, and may have died before it noted so.
  const runId = run?.firstExecutionRunId ?? (await describeOpenRun(temporal, workflowId))?.runId;
  if (runId) await noteComparisonRun(db, id, runId);
}

/** Its steps stop at their next page. So a run that was cancelled or terminated in the Web UI needs no code of its own. */
async function endIfClosed({ db, temporal }: Services, { id, provisioner }: Comparison): Promise<void> {
  const describe = () => temporal.workflow.getHandle(comparisonWorkflowId(provisioner, id)).describe();
  const run = await callTemporal(temporal, describe).catch((error: unknown) => {
    if (!(error instanceof WorkflowNotFoundError)) throw error;
  });
  if (run?.status.name === 'RUNNING') return;
  const wasStopped = run?.status.name === 'CANCELLED' || run?.status.name === 'TERMINATED';
  await db.transaction((tx) =>
    endComparison(tx, id, wasStopped ? 'cancelled' : 'failed', 'Its workflow has ended early'),
  );
}
