import { fileURLToPath } from 'node:url';
import type { Client } from '@temporalio/client';
import { Worker } from '@temporalio/worker';
import { createLog } from '../../libs/telemetry/log.ts';
import { forwardTemporalLogs } from '../../libs/temporal/connect.ts';

const BUNDLE = fileURLToPath(new URL('../../workflow-bundle.js', import.meta.url));

/** The runs whose history this version cannot follow. Each would have hung, had it moved to a new worker while open. */
export async function findUnreplayable(client: Client): Promise<string[]> {
  forwardTemporalLogs(createLog('silent'));
  const histories = client.workflow.list().intoHistories();
  const results = Worker.runReplayHistories({ workflowBundle: { codePath: BUNDLE } }, histories);
  const runs = [];
  for await (const { workflowId, runId, error } of results) {
    if (error) runs.push(`${workflowId} (${runId}): ${error.message}`);
  }
  return runs;
}
