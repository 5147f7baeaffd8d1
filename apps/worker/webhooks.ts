import { setTimeout as sleep } from 'node:timers/promises';
import type { Services } from '../../libs/operations/services.ts';
import { endpointId, findDelivery, isDue } from '../../libs/store/webhooks.ts';
import { describeFault } from '../../libs/telemetry/fault.ts';
import { startRun } from '../../libs/temporal/runs.ts';
import { webhookWorkflowId } from '../../workflows/contract.ts';

/** The most that an event waits before its delivery starts. */
const LOOK_EVERY_MS = 1000;
/** Longer than a healthy run can take. One that hung for good would end all delivery to its endpoint. */
const RUN_TIMEOUT = '1h';

/**
 * Starts an endpoint's delivery workflow whenever it is owed events and need not wait. The workflow's ID allows one
 * run, however many workers ask. A Schedule this frequent would fill Temporal with runs that find nothing, and a run that
 * never ends would look stuck. Returns the function that stops it.
 */
export function dispatchWebhooks({ db, temporal, config, digest, log }: Services): () => void {
  let stopped = false;

  async function watch(url: string): Promise<void> {
    const endpoint = endpointId(url, digest);
    const options = {
      workflowId: webhookWorkflowId(endpoint),
      staticSummary: `Deliver events to ${new URL(url).host}`,
      workflowExecutionTimeout: RUN_TIMEOUT,
    } as const;
    while (!stopped) {
      try {
        if (isDue(await findDelivery(db, endpoint)))
          await startRun(temporal, 'deliverEvents', [endpoint], options);
      } catch (error) {
        log.warn({ endpoint, cause: describeFault(error) }, 'Webhook delivery not started');
      }
      await sleep(LOOK_EVERY_MS, undefined, { ref: false });
    }
  }

  for (const { url } of config.webhooks) void watch(url);
  return () => (stopped = true);
}
