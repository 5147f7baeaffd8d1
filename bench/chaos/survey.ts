import { setTimeout as sleep } from 'node:timers/promises';
import { followGracePeriods } from './checker/grace.ts';
import type { Account, FeedEvent, History, Key, Link } from './checker/history.ts';
import { indexBy } from './checker/index-by.ts';
import type { Api } from './api.ts';
import type { Clients } from './clients.ts';
import type { Cluster } from './cluster.ts';

/** Several times the longest recovery. What is still open by then is reported. */
const SETTLE_TIMEOUT_MS = 120_000;
export const POLL_MS = 200;

async function findUnfinished({ apis: [api], openRuns }: Cluster) {
  const pending = await api.list<{ id: string }>('/v1/operations', { status: 'pending' });
  return {
    pendingOperations: pending.map(({ id }) => id),
    openWorkflows: (await openRuns()).map(({ workflowId }) => workflowId),
  };
}

async function findOwedLinks(api: Api): Promise<Link[]> {
  // A link goes from behind to one of the others, so none slips through in this order.
  const links = [];
  for (const state of ['behind', 'refused', 'missing'])
    links.push(...(await api.list<Link>('/v1/links', { state })));
  return links;
}

async function checkKeys(api: Api, pool: Key[]) {
  const keys: History['settled']['keys'] = [];
  for (const key of pool) {
    const check = { keys: { [key.type]: key.value }, scope: key.scope };
    const { errors } = await api.read<{ errors: { code: string }[] }>('/v1/checks', check);
    keys.push({ ...key, refusal: errors[0]?.code });
  }
  return keys;
}

async function waitFor(isSo: () => Promise<boolean>): Promise<void> {
  const deadline = Date.now() + SETTLE_TIMEOUT_MS;
  while (Date.now() < deadline && !(await isSo().catch(() => false))) await sleep(POLL_MS);
}

/** Waits until no operation or run is open, and a key is refused only for its owner's sake. */
export function awaitUnblocked(cluster: Cluster, pool: Key[]): Promise<void> {
  return waitFor(async () => {
    if (Object.values(await findUnfinished(cluster)).flat().length > 0) return false;
    const keys = await checkKeys(cluster.apis[0], pool);
    return keys.every(({ refusal }) => refusal !== 'pending' && refusal !== 'retained');
  });
}

/** Waits until Dibs has nothing left to do, not even a delivery. `help` is an operator's part in that. */
export function settle(cluster: Cluster, help?: () => Promise<void>): Promise<void> {
  const { apis, provisioners, webhook } = cluster;
  return waitFor(async () => {
    await help?.();
    const owed = help ? (await findOwedLinks(apis[0])).filter(({ state }) => state !== 'missing') : [];
    const { outstanding } = followGracePeriods(webhook.delivered);
    const unfinished = Object.values(await findUnfinished(cluster)).flat();
    const undelivered = await apis[0].list('/v1/events', { after: webhook.delivered.at(-1)?.id ?? '0' });
    return provisioners.isIdle && [owed, outstanding, unfinished, undelivered].flat().length === 0;
  });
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
  const keys = await checkKeys(api, pool);
  const closures = await cluster.findRuns(`WorkflowType IN ('closeAccount', 'recoverOperation')`);
  const runsOf = indexBy(closures, ({ memo }) => String(memo?.operationId));
  const endOf = (id: string) =>
    Math.max(0, ...runsOf(id).map(({ closeTime }) => Number(closeTime))) || undefined;
  const operations = await api.list<{
    id: string;
    kind: string;
    createdAt: string;
    result?: { body?: { id?: string } };
  }>('/v1/operations');
  const starts = operations.filter(({ kind }) => kind === 'verify');
  const settled: History['settled'] = {
    ...(await findUnfinished(cluster)),
    keys,
    owedLinks: await findOwedLinks(api),
    operations: Object.fromEntries(
      operations.map(({ id, createdAt }) => [id, { createdAt: Date.parse(createdAt), endedAt: endOf(id) }]),
    ),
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
