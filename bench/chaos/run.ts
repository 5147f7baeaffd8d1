import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Stack } from '../stack.ts';
import type { History } from './checker/history.ts';
import { Clients } from './clients.ts';
import { startCluster, type Cluster, type Layout } from './cluster.ts';
import { FAULTS, Saboteur } from './faults.ts';
import { importRows } from './imports.ts';
import { Operator } from './operator.ts';
import { findUnproven } from './proofs.ts';
import { poolOf, RESERVATION_SECONDS, RETENTION_MS, type Features } from './pool.ts';
import { searchFiles } from './search.ts';
import type { Provisioners } from './provisioners.ts';
import { Random } from './random.ts';
import { findUnreplayable } from './replay.ts';
import { awaitUnblocked, findSlowRuns, POLL_MS, readFeeds, settle, survey } from './survey.ts';
import { Workload } from './workload.ts';

export interface Options {
  seed: number;
  operations: number;
  faults: number;
  roles: Layout;
  /** The folder of a built release. Its processes are replaced one at a time, and those are the only faults. */
  upgradeFrom?: string;
}

export interface Run {
  options: Options;
  features?: Features;
  seconds: number;
  strikes: { kind: string; at: number; hit: boolean }[];
  /** How many writes Dibs recorded as operations. The rest were refused at once, or needed no workflow. */
  recorded: number;
  provisioner: Provisioners['counts'];
  /** What syncs repaired beside the load, by situation. */
  repaired?: Record<string, number>;
  /** What the search for private values should have come across, and did not. */
  unseen?: string[];
  history: History;
}

type Fault = [kind: string, strike: (saboteur: Saboteur) => Promise<boolean>];

/** A fault that hits nothing is struck again. */
const TRIES_PER_FAULT = 3;
const WRITES_AFTER_LAST_FAULT = 50;
const WRITES_PER_IMPORT = 800;
const WRITES_PER_OUTAGE = 250;
const WRITES_PER_SYNC = 200;
/** A short run on a slow machine may lack a case that it must prove. It then goes on, to at most this many times its writes. */
const MAX_OVERRUN = 6;
const WRITES_PER_LOOK = 100;

export async function runChaos(stack: Stack, options: Options, say: (line: string) => void): Promise<Run> {
  const { upgradeFrom, operations } = options;
  const random = new Random(String(options.seed));
  const features = upgradeFrom ? 'basic' : 'all';
  const program = upgradeFrom && join(upgradeFrom, 'dist/apps/cli/main.js');
  const cluster = await startCluster(stack, options.roles, features, random, program);
  const { apis, provisioners } = cluster;
  const workload = new Workload(features, cluster.mailbox.codes);
  const clients = new Clients(apis, workload, features);
  const saboteur = new Saboteur(cluster, random.fork('saboteur'));
  const operator = new Operator(cluster, saboteur, random.fork('operator'));
  const faults = dealFaults(random.fork('faults'), options, cluster);
  const strikes: Run['strikes'] = [];
  const startedAt = Date.now();
  const seconds = () => Math.round((Date.now() - startedAt) / 1000);

  const { writes, followed } = clients;
  let isOver = false;
  const goOn = () => !isOver;
  const reach = async (writes: number) => {
    while (clients.writes.length < writes && goOn()) await sleep(POLL_MS);
    return goOn();
  };

  /** Spreads the faults evenly over the writes. */
  async function sabotage(): Promise<void> {
    for (const [index, [kind, strike]] of faults.entries()) {
      await reach(((index + 1) * operations) / (faults.length + 1));
      for (let tries = 0, hit = false; !hit && tries < TRIES_PER_FAULT; tries++) {
        hit = await strike(saboteur);
        strikes.push({ kind, at: Date.now(), hit });
        say(`${seconds()} s, ${clients.writes.length} writes: ${kind}${hit ? '' : ' (missed)'}`);
      }
    }
    await reach(clients.writes.length + WRITES_AFTER_LAST_FAULT);
  }

  async function proveAll(): Promise<void> {
    const evidence = { writes, followed, provisioned: provisioners.applied, repaired: operator.repaired };
    for (let due = operations; due < MAX_OVERRUN * operations; due = writes.length + WRITES_PER_LOOK) {
      await reach(due);
      const gaps = findUnproven(evidence, features);
      if (gaps.length === 0) return;
      say(`${seconds()} s, ${writes.length} writes: going on. ${gaps.join('. ')}`);
    }
  }

  async function every(step: number, chore: () => Promise<void>, first = step): Promise<void> {
    for (let due = first; features === 'all' && (await reach(due)); due = writes.length + step) await chore();
  }

  const ofImports = random.fork('imports');
  async function runImport(): Promise<void> {
    const config = join(stack.dir, `${cluster.nodes[0].member.name}.config.mjs`);
    for (const write of await importRows(stack, config, apis[0], clients, ofImports))
      workload.learn(write, ofImports);
  }

  async function loadAndRecover(): Promise<number> {
    await clients.run(random.fork('clients'), goOn);
    say(`${seconds()} s, ${writes.length} writes: waiting for things to settle`);
    await saboteur.repairAll();
    await awaitUnblocked(cluster, poolOf(features));
    return Date.now() - Math.max(saboteur.repairedAt, clients.lastBegunAt);
  }

  const [unblockedAfterMs] = await Promise.all([
    loadAndRecover(),
    sabotage()
      .then(proveAll)
      .finally(() => (isOver = true)),
    every(WRITES_PER_IMPORT, runImport, 0),
    every(WRITES_PER_OUTAGE, () => operator.abandonInOutage()),
    every(WRITES_PER_SYNC, () => operator.repairDrift()),
  ]);
  const repaired = { ...operator.repaired };

  const settleAll = () => settle(cluster, () => operator.retryRefusedLinks());
  await settleAll();
  // Every link is read before the last sync, which would cover up what Dibs has left wrong.
  await clients.readAllLinks(random.fork('links'));
  await Promise.all([
    operator.repairDrift().then(settleAll),
    clients.repeatAll(random.fork('repeats')),
    sleep(RESERVATION_SECONDS * 1000 + RETENTION_MS),
  ]);

  const { feed, delivered } = await readFeeds(cluster, clients);
  const { settled, recorded } = await survey(cluster, poolOf(features), feed);
  const { leaks, bugs, missing } = await searchFiles(
    stack.dir,
    new Set(feed.map(({ data }) => data.accountId)),
  );
  const history: History = {
    retentionMs: RETENTION_MS,
    writes,
    lookUps: clients.lookUps,
    explanations: clients.explanations,
    linkReadings: clients.linkReadings,
    followed,
    delivered,
    cancelled: saboteur.cancelled,
    outages: saboteur.outages,
    crashed: await saboteur.repairAll(),
    systems: provisioners.systems,
    provisioned: provisioners.applied,
    refused: provisioners.refused,
    slowRuns: await findSlowRuns(cluster),
    unreplayable: upgradeFrom ? await findUnreplayable(cluster.client) : undefined,
    leaks,
    bugs,
    settled: { ...settled, unblockedAfterMs },
  };
  await cluster.client.connection.close();
  return {
    options: { ...options, faults: faults.length },
    ...{ features, seconds: seconds(), strikes, recorded, provisioner: provisioners.counts, unseen: missing },
    repaired,
    history,
  };
}

/** Every kind comes once before any comes again. */
function dealFaults(random: Random, { faults, upgradeFrom }: Options, { nodes }: Cluster): Fault[] {
  if (upgradeFrom) {
    return random
      .shuffle(nodes)
      .map((node) => [`upgrade ${node.member.name}`, (saboteur) => saboteur.upgrade(node)]);
  }
  const kinds: Fault[] = Object.entries(FAULTS);
  const rounds = Array.from({ length: Math.ceil(faults / kinds.length) }, () => random.shuffle(kinds));
  return rounds.flat().slice(0, faults);
}
