import { Client, Connection } from '@temporalio/client';
import type { ConfigInput } from '../../libs/config/config.ts';
import { callTemporal } from '../../libs/temporal/call.ts';
import type { Stack } from '../stack.ts';
import { Api } from './api.ts';
import type { Provisioner } from './provisioner.ts';
import { RETENTION_MS } from './workload.ts';

/** By default a client that has lost its server backs off for up to two minutes. */
const RECONNECT_MS = 500;

export type Cluster = Awaited<ReturnType<typeof startCluster>>;

/** Two API processes and two workers. */
export async function startCluster(stack: Stack, provisioner: Provisioner) {
  const start = (name: string, role: 'api' | 'worker') =>
    stack.startDibs(name, role, {
      keys: { username: { kind: 'username', retain: `${RETENTION_MS}ms` }, email: { kind: 'email' } },
      provision: provisioner.configFor(name),
      cleanup: { every: '2s' },
    } satisfies ConfigInput);
  const startApi = async (name: string) => {
    const member = await start(name, 'api');
    return { member, api: new Api(member.server.url, stack.apiKey) };
  };
  const [apis, workers] = await Promise.all([
    Promise.all([startApi('api-1'), startApi('api-2')]),
    Promise.all([start('worker-1', 'worker'), start('worker-2', 'worker')]),
  ]);

  const connection = Connection.lazy({
    address: stack.temporal.server.address,
    channelArgs: { 'grpc.max_reconnect_backoff_ms': RECONNECT_MS },
  });
  const client = new Client({ connection });

  /** The open runs that serve an operation, which leaves out those of the schedules. */
  const openRuns = () =>
    callTemporal(client, async () => {
      const runs = [];
      for await (const run of client.workflow.list({ query: `ExecutionStatus = 'Running'` })) {
        if (run.memo?.operationId) runs.push(run);
      }
      return runs;
    });

  return { apis, workers, postgres: stack.postgres, temporal: stack.temporal, client, openRuns };
}
