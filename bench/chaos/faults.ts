import { once, type EventEmitter } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { isAlive, identify } from '../../infra/embedded/process-identity.ts';
import { callTemporal } from '../../libs/temporal/call.ts';
import { DIBS, type Member } from '../stack.ts';
import type { History } from './checker/history.ts';
import type { Cluster, Node } from './cluster.ts';
import type { Random } from './random.ts';

/** Past an activity's 15 s, and the 10 s of a workflow task and of an idle transaction. */
const PAUSE_MS = 17_000;
/** Past the 10 s of a workflow task and of an idle transaction, and every wait for an answer from a server. */
const ONE_WAY_MS = 12_000;
const MAX_DOWNTIME_MS = 2000;
/** How long a process may take to notice that a server is back. */
const RECONNECT_MS = 5000;
/** How long a fault waits for work to strike. Work can stand still for an activity's timeout. */
const AIM_TIMEOUT_MS = 20_000;
const AIM_AGAIN_MS = 100;

type ServerName = keyof Node['links'];

/** Each says whether it hit work in progress. */
export const FAULTS = {
  'kill an API process': (saboteur) => saboteur.harmProcess('api', 'kill'),
  'kill a worker': (saboteur) => saboteur.harmProcess('worker', 'kill'),
  'pause a worker': (saboteur) => saboteur.harmProcess('worker', 'pause'),
  'kill Temporal': (saboteur) => saboteur.killServer('temporal'),
  'kill PostgreSQL': (saboteur) => saboteur.killServer('postgres'),
  'cut off Temporal': (saboteur) => saboteur.harmLink('temporal', 'cut'),
  'cut off PostgreSQL': (saboteur) => saboteur.harmLink('postgres', 'cut'),
  'one way to Temporal': (saboteur) => saboteur.harmLink('temporal', 'one way'),
  'one way to PostgreSQL': (saboteur) => saboteur.harmLink('postgres', 'one way'),
  'terminate a workflow': (saboteur) => keepAiming(() => saboteur.endRun('terminate')),
  'cancel a workflow': (saboteur) => keepAiming(() => saboteur.endRun('cancel')),
  'cancel an operation': (saboteur) => keepAiming(() => saboteur.cancelOperation()),
  'lose a provisioner reply': ({ cluster }) => cluster.provisioners.suffer('lose reply', AIM_TIMEOUT_MS),
  'delay a provisioner reply': ({ cluster }) => cluster.provisioners.suffer('delay reply', AIM_TIMEOUT_MS),
  'delay a provisioner call': ({ cluster }) => cluster.provisioners.suffer('delay call', AIM_TIMEOUT_MS),
} satisfies Record<string, (saboteur: Saboteur) => Promise<boolean>>;

/** Strikes faults, and repairs them in the background, so that they overlap. */
export class Saboteur {
  readonly cancelled: string[] = [];
  repairedAt = 0;
  readonly outages: NonNullable<History['outages']> = [];
  private readonly crashes: string[] = [];
  private readonly repairs = new Map<Member, Promise<void>>();
  private readonly restarting = new Set<Member>();
  private readonly hurt = new Set<Member>();

  constructor(
    readonly cluster: Cluster,
    private readonly random: Random,
  ) {}

  /** Waits until every process runs again. Returns the names of those that had ended by themselves. */
  async repairAll(): Promise<string[]> {
    const { postgres, temporal, nodes } = this.cluster;
    for (const member of [postgres, temporal, ...nodes.map((node) => node.member)]) await this.whenUp(member);
    return this.crashes;
  }

  async harmProcess(as: 'api' | 'worker', how: 'kill' | 'pause'): Promise<boolean> {
    const { member, api } = await this.pickNode(as);
    const { provisioners, postgres, temporal } = this.cluster;
    const cued = await this.cue(as === 'api' ? 'call' : member.name);
    const hit = cued && (as === 'api' ? api.writesInFlight > 0 : provisioners.isServing(member.name));
    if (how === 'pause') this.repair(member, pause(member), true);
    else {
      this.restarting.add(member);
      this.repair(member, this.killAndRestart(member, [postgres, temporal]));
    }
    return hit;
  }

  async killServer(name: ServerName): Promise<boolean> {
    const member = this.cluster[name];
    // Dibs refuses to start without its servers, so they are not taken away from a process that is starting.
    await Promise.all([member, ...this.restarting].map((one) => this.whenUp(one)));
    const hit = (await this.cue('call')) && this.cluster.apis.some((api) => api.writesInFlight > 0);
    this.repair(member, this.killAndRestart(member, []), name === 'temporal');
    return hit;
  }

  async harmLink(name: ServerName, how: 'cut' | 'one way'): Promise<boolean> {
    const { random } = this;
    const { member, role, links } = await this.pickNode();
    const link = links[name];
    const hit = (await this.cue(role === 'api' ? 'call' : member.name)) && link.isInUse;
    const harm =
      how === 'cut'
        ? link.cut(random.below(MAX_DOWNTIME_MS))
        : link.block(random.pick(['requests', 'replies']), ONE_WAY_MS, random.pick(['late', 'broken']));
    this.repair(member, harm, name === 'temporal');
    return hit && (how === 'cut' || (await happens(link.traffic, 'held', ONE_WAY_MS)));
  }

  /** Stops a process as a deployment would, with one operation sure to outlast it, and starts this build in its place. */
  async upgrade({ member, next }: Node): Promise<boolean> {
    await this.whenUp(member);
    const isHeldUp = await this.cluster.provisioners.suffer('delay call', AIM_TIMEOUT_MS);
    const hit = isHeldUp && this.cluster.apis.some((one) => one.writesInFlight > 0);
    next.program = DIBS;
    process.kill(member.server.pid, 'SIGTERM');
    await this.asOutage(() => member.server.exited);
    await member.restart();
    return hit;
  }

  async endRun(how: 'terminate' | 'cancel'): Promise<boolean> {
    const { client, openRuns } = this.cluster;
    const run = this.random.pick(await openRuns());
    if (!run) return false;
    const handle = client.workflow.getHandle(run.workflowId, run.runId);
    await this.asOutage(() => callTemporal<unknown>(client, () => handle[how]()));
    // Temporal also accepts the cancellation of a run that has closed.
    const { events } = await callTemporal(client, () => handle.fetchHistory());
    return (events ?? []).some((event) =>
      how === 'cancel'
        ? event.workflowExecutionCancelRequestedEventAttributes
        : event.workflowExecutionTerminatedEventAttributes,
    );
  }

  async cancelOperation(): Promise<boolean> {
    const { api } = await this.pickNode('api');
    const pending = await api.list<{ id: string; step: string }>('/v1/operations', { status: 'pending' });
    const operation = this.random.pick(pending.filter(({ step }) => step !== 'undo'));
    if (!operation) return false;
    const { status } = await this.asOutage(() => api.call('POST', `/v1/operations/${operation.id}/cancel`));
    if (status === 202) this.cancelled.push(operation.id);
    return status === 202;
  }

  /** One that is well, as soon as there is one. */
  private async pickNode(as?: 'api' | 'worker'): Promise<Node> {
    const able = this.cluster.nodes.filter(({ role }) => !as || role === as || role === 'all');
    for (;;) {
      const node = this.random.pick(able.filter(({ member }) => !this.hurt.has(member)));
      if (node) return this.whenUp(node.member).then(() => node);
      await sleep(AIM_AGAIN_MS);
    }
  }

  /** Waits for a call to a provisioner, which shows that operations are moving. */
  private cue(name: string): Promise<boolean> {
    return happens(this.cluster.provisioners.arrivals, name, AIM_TIMEOUT_MS);
  }

  asOutage<T>(work: () => Promise<T>): Promise<T> {
    const from = Date.now();
    return work().finally(() => this.outages.push({ from, to: Date.now(), ofTemporal: false }));
  }

  private repair(member: Member, work: Promise<void>, ofTemporal = false): void {
    const from = Date.now();
    this.hurt.add(member);
    // Whoever next needs the process hears of a repair that failed.
    this.repairs.set(member, work);
    const done = () => {
      this.repairedAt = Date.now();
      this.hurt.delete(member);
      this.restarting.delete(member);
      this.outages.push({ from, to: Date.now() + RECONNECT_MS, ofTemporal });
    };
    work.then(done, done);
  }

  private async killAndRestart(member: Member, needs: Member[]): Promise<void> {
    await Promise.all([member.kill(), sleep(this.random.below(MAX_DOWNTIME_MS))]);
    for (const server of needs) await this.repairs.get(server);
    await member.restart();
  }

  private async whenUp(member: Member): Promise<void> {
    await this.repairs.get(member);
    if (isAlive(identify(member.server.pid))) return;
    this.crashes.push(member.name);
    await member.restart();
  }
}

const happens = (emitter: EventEmitter, name: string, timeoutMs: number) =>
  once(emitter, name, { signal: AbortSignal.timeout(timeoutMs) }).then(
    () => true,
    () => false,
  );

async function pause({ server }: Member): Promise<void> {
  // A stopped process would not hear that this one has gone.
  const resume = () => process.kill(server.pid, 'SIGCONT');
  process.on('exit', resume);
  process.kill(server.pid, 'SIGSTOP');
  await sleep(PAUSE_MS);
  process.off('exit', resume);
  resume();
}

/** The target may finish first, or its server may be down. */
async function keepAiming(attempt: () => Promise<boolean>): Promise<boolean> {
  const deadline = Date.now() + AIM_TIMEOUT_MS;
  while (Date.now() < deadline) {
    if (await attempt().catch(() => false)) return true;
    await sleep(AIM_AGAIN_MS);
  }
  return false;
}
