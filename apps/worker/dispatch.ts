import { setTimeout as sleep } from 'node:timers/promises';
import { titleOf } from '../../libs/config/provisioner.ts';
import type { Services } from '../../libs/operations/services.ts';
import { findDueProvisioners } from '../../libs/store/links.ts';
import { endpointId, findDelivery, isDue } from '../../libs/store/webhooks.ts';
import { describeFault } from '../../libs/telemetry/fault.ts';
import { startRun } from '../../libs/temporal/runs.ts';
import { linksWorkflowId, webhookWorkflowId } from '../../workflows/contract.ts';
import { tendComparisons } from './comparisons.ts';

/** The most that an event or a link waits before its workflow starts. */
const LOOK_EVERY_MS = 1000;
/**
 * Longer than a healthy run can take. A run that hung for good would stop all delivery to its endpoint or provisioner.
 */
const RUN_TIMEOUT = '1h';

/**
 * Starts a webhook's or a provisioner's workflow whenever the database says that it is owed something. The workflow's ID
 * allows one run, however many workers ask. A Schedule this frequent would fill Temporal with runs that find nothing, and
 * a run that never ends would look stuck. Returns the function that stops it.
 */
export function dispatch(services: Services): () => void {
  const { db, temporal, config, digest, log } = services;
  let stopped = false;

  async function watch(about: object, failure: string, look: () => Promise<void>): Promise<void> {
    while (!stopped) {
      await look().catch((error: unknown) => log.warn({ ...about, cause: describeFault(error) }, failure));
      await sleep(LOOK_EVERY_MS, undefined, { ref: false });
    }
  }

  for (const { url } of config.webhooks) {
    const endpoint = endpointId(url, digest);
    void watch({ endpoint }, 'Webhook delivery not started', async () => {
      if (!isDue(await findDelivery(db, endpoint))) return;
      await startRun(temporal, 'deliverEvents', [endpoint], {
        workflowId: webhookWorkflowId(endpoint),
        staticSummary: `Deliver events to ${new URL(url).host}`,
        workflowExecutionTimeout: RUN_TIMEOUT,
      });
    });
  }

  const names = config.provision.map(({ name }) => name);
  if (names.length > 0) {
    void watch({}, 'Syncs not started', async () => {
      for (const name of await findDueProvisioners(db, names)) {
        await startRun(temporal, 'syncLinks', [name], {
          workflowId: linksWorkflowId(name),
          staticSummary: `${titleOf(name)} is behind: send what it is owed`,
          workflowExecutionTimeout: RUN_TIMEOUT,
        });
      }
    });
    void watch({}, 'Comparisons not started', () => tendComparisons(services));
  }
  return () => (stopped = true);
}
