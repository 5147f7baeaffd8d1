import { durable, title } from './steps.ts';

/** Keeps the history short. The next run goes on with what is left. */
const MAX_BATCHES = 200;

/** Each link's row says when to try it again, so the step's own retries need no back-off. */
const OPTIONS = {
  startToCloseTimeout: '1h',
  heartbeatTimeout: '30s',
  retry: { initialInterval: '500ms', backoffCoefficient: 1 },
} as const;

/** Brings one provisioner's links in step, and ends when none is due or failing. Returns how many syncs that took. */
export async function syncLinks(name: string): Promise<number> {
  let total = 0;
  for (let batch = 0; batch < MAX_BATCHES; batch++) {
    const synced = await durable(`Bring ${title(name)} in step`, OPTIONS).syncBatch(name);
    if (synced === 0) break;
    total += synced;
  }
  return total;
}
