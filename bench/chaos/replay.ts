import { fileURLToPath } from 'node:url';
import type { Client } from '@temporalio/client';
import { DefaultLogger, Runtime, Worker } from '@temporalio/worker';

const BUNDLE = fileURLToPath(new URL('../../workflow-bundle.js', import.meta.url));

/** The runs whose history this version cannot follow. Each would have hung, had it moved to a new worker while open. */
export async function findUnreplayable(client: Client): Promise<string[]> {
  Runtime.install({ logger: new DefaultLogger('WARN') });
  const histories = client.workflow.list().intoHistories();
  const results = Worker.runReplayHistories({ workflowBundle: { codePath: BUNDLE } }, histories);
  const runs = [];
  for await (const { workflowId, runId, error } of results) if (error) runs.push(`${workflowId} (${runId})`);
  return runs;
}
