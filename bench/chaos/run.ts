import { setTimeout as sleep } from 'node:timers/promises';
import type { Stack } from '../stack.ts';
import type { Api } from './api.ts';
import type { Account, FeedEvent, History } from './checker/history.ts';
import { Clients } from './clients.ts';
import { startCluster, type Cluster } from './cluster.ts';
import { FAULTS, Saboteur, type FaultKind } from './faults.ts';
import { Provisioner } from './provisioner.ts';
import { Random } from './random.ts';
import { POOL, RESERVATION_SECONDS, RETENTION_MS } from './workload.ts';

export interface Options {
  seed: number;
  operations: number;
  faults: number;
}

export interface Run {
  options: Options;
  seconds: number;
  strikes: { kind: FaultKind; at: number; hit: boolean }[];
  /** How many writes Dibs recorded as operations. The rest were refused at once, or needed no workflow. */
  recorded: number;
  provisioner: Provisioner['counts'];
  history: History;
}

/** A fault that hits nothing is struck again. */
const TRIES_PER_FAULT = 3;
/** Several times the longest recovery. What is still open by then is reported. */
const SETTLE_TIMEOUT_MS = 90_000;
const POLL_MS = 200;

export async function runChaos(stack: Stack, options: Options, say: (line: string) => void): Promise<Run> {
  const random = new Random(String(options.seed));
  const provisioner = new Provisioner(random.fork('provisioner'));
  await provisioner.listen();
  const cluster = await startCluster(stack, provisioner);
  const [{ api }, { api: otherApi }] = cluster.apis;
  const clients = new Clients([api, otherApi]);
  const saboteur = new Saboteur(cluster, provisioner, random.fork('saboteur'));
  const strikes: Run['strikes'] = [];
  const startedAt = Date.now();

  /** Spreads the faults evenly over the writes. */
  async function sabotage(): Promise<void> {
    for (const [index, kind] of dealFaults(random.fork('faults'), options.faults).entries()) {
      const dueAt = ((index + 1) * options.operations) / (options.faults + 1);
      while (clients.writes.length < dueAt) await sleep(POLL_MS);
      for (let tries = 0, hit = false; !hit && tries < TRIES_PER_FAULT; tries++) {
        hit = await saboteur.strike(kind);
        strikes.push({ kind, at: Date.now(), hit });
        const seconds = Math.round((Date.now() - startedAt) / 1000);
        say(`${seconds} s, ${clients.writes.length} writes: ${kind}${hit ? '' : ' (missed)'}`);
      }
    }
  }

  let isSabotaging = true;
  await Promise.all([
    sabotage().finally(() => (isSabotaging = false)),
    clients.run(random.fork('clients'), () => isSabotaging || clients.writes.length < options.operations),
  ]);
  say('Waiting for things to settle');
  await saboteur.repairAll();
  await settle(cluster, provisioner);
  await Promise.all([
    clients.repeatAll(random.fork('repeats')),
    sleep(RESERVATION_SECONDS * 1000 + RETENTION_MS),
  ]);
  await clients.followFeed(otherApi);

  const { writes, lookUps, followed } = clients;
  const history: History = {
    retentionMs: RETENTION_MS,
    writes,
    lookUps,
    followed,
    cancelled: saboteur.cancelled,
    provisioned: provisioner.applied,
    crashed: await saboteur.repairAll(),
    settled: await survey(cluster, api),
  };
  const recorded = (await api.list('/v1/operations')).length;
  provisioner.close();
  await cluster.client.connection.close();
  const seconds = Math.round((Date.now() - startedAt) / 1000);
  return { options, seconds, strikes, recorded, provisioner: provisioner.counts, history };
}

/** Every kind comes once before any comes again. */
function dealFaults(random: Random, count: number): FaultKind[] {
  const rounds = Array.from({ length: Math.ceil(count / FAULTS.length) }, () => random.shuffle(FAULTS));
  return rounds.flat().slice(0, count);
}

async function findUnfinished({ apis: [{ api }], openRuns }: Cluster) {
  const pending = await api.list<{ id: string }>('/v1/operations', { status: 'pending' });
  return {
    pendingOperations: pending.map(({ id }) => id),
    openWorkflows: (await openRuns()).map(({ workflowId }) => workflowId),
  };
}

async function settle(cluster: Cluster, provisioner: Provisioner): Promise<void> {
  const deadline = Date.now() + SETTLE_TIMEOUT_MS;
  while (Date.now() < deadline) {
    const unfinished = await findUnfinished(cluster).catch(() => undefined);
    if (provisioner.isIdle && unfinished && Object.values(unfinished).flat().length === 0) return;
    await sleep(POLL_MS);
  }
}

async function survey(cluster: Cluster, api: Api): Promise<History['settled']> {
  const keys: History['settled']['keys'] = [];
  for (const { type, value } of POOL) {
    const { errors } = await api.read<{ errors: { code: string }[] }>('/v1/checks', {
      keys: { [type]: value },
    });
    keys.push({ type, value, refusal: errors[0]?.code });
  }
  return {
    ...(await findUnfinished(cluster)),
    keys,
    accounts: await api.list<Account>('/v1/accounts'),
    feed: await api.list<FeedEvent>('/v1/events'),
  };
}
