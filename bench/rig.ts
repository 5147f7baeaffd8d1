import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { Client, Connection } from '@temporalio/client';
import { msToTs } from '@temporalio/common/time';
import type { ConfigInput } from '../libs/config/config.ts';
import { Database } from '../libs/store/database.ts';
import { readCpu } from './cpu.ts';
import { caller, expectStatus, type Call } from './load.ts';
import { startProvisioner, type Answering } from './provisioner.ts';
import type { Stack } from './stack.ts';

const BASELINE = fileURLToPath(new URL('baseline/server.js', import.meta.url));

export const freshName = () => `u${randomBytes(8).toString('hex')}`;
export const oneKey = () => ({ keys: { username: freshName() } });
export const twoKeys = () => ({ keys: { username: freshName(), email: `${freshName()}@example.com` } });

export const register = (call: Call, body: object) => expectStatus(201, call('/v1/accounts', body));

/** Starts what a measure needs on the run's servers, each with a database of its own, and stops it afterwards. */
export class Rig {
  private readonly stops: (() => Promise<void>)[] = [];

  private readonly services: number[] = [];

  constructor(private readonly stack: Stack) {}

  /** The CPU time so far. Only the contender whose turn it is works, so `service` is that one's. */
  readonly cpu = (): Record<string, number> => {
    const { temporal, postgres } = this.stack;
    if (process.platform !== 'linux') return {};
    return readCpu({
      service: this.services,
      Temporal: [temporal.server.pid],
      PostgreSQL: [postgres.server.pid],
    });
  };

  async createDatabase(): Promise<string> {
    const url = new URL(this.stack.postgres.server.url);
    const name = freshName();
    await this.execute(url.href, `CREATE DATABASE ${name}`);
    url.pathname = name;
    return url.href;
  }

  async execute(databaseUrl: string, statement: string): Promise<void> {
    const db = new Database(databaseUrl, { bulk: true });
    await db.query(statement).finally(() => db.close());
  }

  async startProvisioner(answer?: Answering) {
    const { endpoint, stop } = await startProvisioner(answer);
    this.stops.push(stop);
    return endpoint;
  }

  /** `dibs serve` with the default log level. */
  async startDibs(databaseUrl?: string, config: ConfigInput | string = {}) {
    const namespace = freshName();
    const connection = await Connection.connect({ address: this.stack.temporal.server.address });
    const workflowExecutionRetentionPeriod = msToTs('1 day');
    await connection.workflowService.registerNamespace({ namespace, workflowExecutionRetentionPeriod });
    const env = { DATABASE_URL: databaseUrl ?? (await this.createDatabase()), TEMPORAL_NAMESPACE: namespace };
    const { server } = await this.stack.startDibs(namespace, 'all', config, env);
    this.stops.push(server.stop, () => connection.close());
    this.services.push(server.pid);

    const call = caller(server.url, this.stack.apiKey);
    const { workflow } = new Client({ connection, namespace });
    let markers = 0;

    /** Temporal's counts lag, so this registers a marker and waits until that shows. */
    async function countRuns(): Promise<number> {
      const marker = oneKey();
      await register(call, marker);
      while ((await workflow.count(`WorkflowId = 'username:${marker.keys.username}'`)).count === 0)
        await sleep(100);
      const { count } = await workflow.count(`WorkflowType NOT IN ('cleanUp', 'scanForDuplicates')`);
      return count - ++markers;
    }

    const addWorker = async () => {
      const worker = await this.stack.startDibs(freshName(), 'worker', config, env);
      this.stops.push(worker.server.stop);
    };
    return { call, addWorker, countRuns };
  }

  async startBaseline(provisionerUrl = ''): Promise<Call> {
    const env = { DATABASE_URL: await this.createDatabase(), PROVISIONER_URL: provisionerUrl };
    const { server } = await this.stack.startNode(freshName(), [BASELINE], env);
    this.stops.push(server.stop);
    this.services.push(server.pid);
    return caller(server.url, '');
  }

  async clear(): Promise<void> {
    for (const stop of this.stops.splice(0)) await stop();
  }
}
