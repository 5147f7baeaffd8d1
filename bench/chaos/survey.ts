import { setTimeout as sleep } from 'node:timers/promises';
import type { Account, FeedEvent, History, Key } from './checker/history.ts';
import type { Clients } from './clients.ts';
import type { Cluster } from './cluster.ts';

/** Several times the longest recovery. What is still open by then is reported. */
const SETTLE_TIMEOUT_MS = 90_000;
export const POLL_MS = 200;

async function findUnfinished({ apis: [api], openRuns }: Cluster) {
  const pending = await api.list<{ id: string }>('/v1/operations', { status: 'pending' });
  return {
    pendingOperations: pending.map(({ id }) => id),
    openWorkflows: (await openRuns()).map(({ workflowId }) => workflowId),
  };
}

/** Waits until Dibs has nothing left to do, not even a delivery. */
export async function settle(cluster: Cluster): Promise<void> {
  const { apis, provisioners, webhook } = cluster;
  async function isIdle(): Promise<boolean> {
    const unfinished = Object.values(await findUnfinished(cluster)).flat();
    const undelivered = await apis[0].list('/v1/events', { after: webhook.delivered.at(-1)?.id ?? '0' });
    return provisioners.isIdle && unfinished.length + undelivered.length === 0;
  }
  const deadline = Date.now() + SETTLE_TIMEOUT_MS;
  while (Date.now() < deadline && !(await isIdle().catch(() => false))) await sleep(POLL_MS);
}

/**
 * The whole feed, and what the poller and the webhook have of it. Cleanup and the scan for duplicates add events even
 * to an idle Dibs, so the three are read again until none has come meanwhile.
 */
export async function readFeeds(cluster: Cluster, clients: Clients) {
  const { apis, webhook } = cluster;
  const readAll = () => apis[0].list<FeedEvent>('/v1/events');
  const deadline = Date.now() + SETTLE_TIMEOUT_MS;
  for (;;) {
    const before = await readAll();
    await settle(cluster);
    await clients.followFeed(apis[1]);
    const delivered = [...webhook.delivered];
    const feed = await readAll();
    if (feed.length === before.length || Date.now() > deadline) {
      return { feed, followed: clients.followed, delivered };
    }
  }
}

export async function survey(cluster: Cluster, pool: Key[], feed: FeedEvent[]) {
  const [api] = cluster.apis;
  const keys: History['settled']['keys'] = [];
  for (const key of pool) {
    const check = { keys: { [key.type]: key.value }, scope: key.scope };
    const { errors } = await api.read<{ errors: { code: string }[] }>('/v1/checks', check);
    keys.push({ ...key, refusal: errors[0]?.code });
  }
  const operations = await api.list<{ id: string; kind: string; result?: { body?: { id?: string } } }>(
    '/v1/operations',
  );
  const starts = operations.filter(({ kind }) => kind === 'verify');
  const settled: History['settled'] = {
    ...(await findUnfinished(cluster)),
    keys,
    attempts: Object.fromEntries(starts.map(({ id, result }) => [id, result?.body?.id])),
    accounts: await api.list<Account>('/v1/accounts'),
    feed,
  };
  return { settled, recorded: operations.length };
}

/** A write waits 3 s for an open run to leave its key's workflow ID. */
export async function findSlowRuns({ findRuns }: Cluster): Promise<History['slowRuns']> {
  return (await findRuns(`ExecutionDuration > '2s'`)).map(({ workflowId, memo, startTime, closeTime }) => ({
    workflowId,
    operationId: String(memo?.operationId),
    startedAt: startTime.getTime(),
    closedAt: Number(closeTime),
  }));
}
