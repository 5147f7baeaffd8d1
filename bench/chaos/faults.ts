import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { isAlive, identify } from '../../infra/embedded/process-identity.ts';
import { callTemporal } from '../../libs/temporal/call.ts';
import type { Member } from '../stack.ts';
import type { Cluster } from './cluster.ts';
import type { Provisioner } from './provisioner.ts';
import type { Random } from './random.ts';

export const FAULTS = [
  'kill an API process',
  'kill a worker',
  'kill Temporal',
  'kill PostgreSQL',
  'pause a worker',
  'terminate a workflow',
  'cancel a workflow',
  'cancel an operation',
  'lose a provisioner reply',
  'delay a provisioner reply',
  'delay a provisioner call',
] as const;

export type FaultKind = (typeof FAULTS)[number];

/** Past an activity's 15 s, and the 10 s of a workflow task and of an idle transaction. */
const PAUSE_MS = 17_000;
const MAX_DOWNTIME_MS = 2000;
/** How long a fault waits for work to strike. Work can stand still for an activity's timeout. */
const AIM_TIMEOUT_MS = 20_000;
const AIM_AGAIN_MS = 100;

/** Strikes faults, and repairs them in the background, so that they overlap. */
export class Saboteur {
  readonly cancelled: string[] = [];
  private readonly crashes: string[] = [];
  private readonly repairs = new Map<Member, Promise<void>>();

  constructor(
    private readonly cluster: Cluster,
    private readonly provisioner: Provisioner,
    private readonly random: Random,
  ) {}

  /** True if the fault hit work in progress. */
  strike(kind: FaultKind): Promise<boolean> {
    const { cluster, provisioner, random } = this;
    const isWriting = () => cluster.apis.some(({ api }) => api.writesInFlight > 0);
    switch (kind) {
      case 'kill an API process': {
        const { member, api } = random.pick(cluster.apis);
        return this.harm(member, 'SIGKILL', 'call', () => api.writesInFlight > 0);
      }
      case 'kill a worker':
      case 'pause a worker': {
        const worker = random.pick(cluster.workers);
        const signal = kind === 'kill a worker' ? 'SIGKILL' : 'SIGSTOP';
        return this.harm(worker, signal, worker.name, () => provisioner.isServing(worker.name));
      }
      case 'kill Temporal':
        return this.harm(cluster.temporal, 'SIGKILL', 'call', isWriting);
      case 'kill PostgreSQL':
        return this.harm(cluster.postgres, 'SIGKILL', 'call', isWriting);
      case 'terminate a workflow':
        return keepAiming(() => this.endRun('terminate'));
      case 'cancel a workflow':
        return keepAiming(() => this.endRun('cancel'));
      case 'cancel an operation':
        return keepAiming(() => this.cancelOperation());
      case 'lose a provisioner reply':
        return provisioner.suffer('lose reply', AIM_TIMEOUT_MS);
      case 'delay a provisioner reply':
        return provisioner.suffer('delay reply', AIM_TIMEOUT_MS);
      case 'delay a provisioner call':
        return provisioner.suffer('delay call', AIM_TIMEOUT_MS);
    }
  }

  /** Waits until every process runs again. Returns the names of those that had ended by themselves. */
  async repairAll(): Promise<string[]> {
    const { postgres, temporal, apis, workers } = this.cluster;
    for (const member of [postgres, temporal, ...apis.map((one) => one.member), ...workers]) {
      await this.whenUp(member);
    }
    return this.crashes;
  }

  /** Waits for a call to the provisioner, which shows that operations are moving, and then sends the signal. */
  private async harm(member: Member, signal: 'SIGKILL' | 'SIGSTOP', cue: string, isBusy: () => boolean) {
    const { postgres, temporal, apis, workers } = this.cluster;
    // Dibs refuses to start without its servers, so they are not taken away from a process that is starting.
    const isServer = member === postgres || member === temporal;
    if (isServer)
      await Promise.all([...apis.map((one) => one.member), ...workers].map((one) => this.whenUp(one)));
    await this.whenUp(member);

    const cued = await once(this.provisioner.arrivals, cue, {
      signal: AbortSignal.timeout(AIM_TIMEOUT_MS),
    }).then(
      () => true,
      () => false,
    );
    const hit = cued && isBusy();
    const repair = signal === 'SIGSTOP' ? pause(member) : this.killAndRestart(member, isServer);
    // Whoever next needs the process hears of a repair that failed.
    repair.catch(() => undefined);
    this.repairs.set(member, repair);
    return hit;
  }

  private async killAndRestart(member: Member, isServer: boolean): Promise<void> {
    const { postgres, temporal } = this.cluster;
    await Promise.all([member.kill(), sleep(this.random.below(MAX_DOWNTIME_MS))]);
    if (!isServer) await Promise.all([this.repairs.get(postgres), this.repairs.get(temporal)]);
    await member.restart();
  }

  private async whenUp(member: Member): Promise<void> {
    await this.repairs.get(member);
    if (isAlive(identify(member.server.pid))) return;
    this.crashes.push(member.name);
    await member.restart();
  }

  private async endRun(how: 'terminate' | 'cancel'): Promise<boolean> {
    const { client, openRuns } = this.cluster;
    const run = this.random.pick(await openRuns());
    if (!run) return false;
    const handle = client.workflow.getHandle(run.workflowId, run.runId);
    await callTemporal<unknown>(client, () => handle[how]());
    // Temporal also accepts the cancellation of a run that has closed.
    const { events } = await callTemporal(client, () => handle.fetchHistory());
    return (events ?? []).some((event) =>
      how === 'cancel'
        ? event.workflowExecutionCancelRequestedEventAttributes
        : event.workflowExecutionTerminatedEventAttributes,
    );
  }

  private async cancelOperation(): Promise<boolean> {
    const { api } = this.random.pick(this.cluster.apis);
    const pending = await api.list<{ id: string; step: string }>('/v1/operations', { status: 'pending' });
    const operation = this.random.pick(pending.filter(({ step }) => step !== 'undo'));
    if (!operation) return false;
    const { status } = await api.call('POST', `/v1/operations/${operation.id}/cancel`);
    if (status === 202) this.cancelled.push(operation.id);
    return status === 202;
  }
}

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
