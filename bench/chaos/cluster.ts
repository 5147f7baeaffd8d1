import { randomUUID } from 'node:crypto';
import { Client, Connection } from '@temporalio/client';
import type { ConfigInput } from '../../libs/config/config.ts';
import { callTemporal } from '../../libs/temporal/call.ts';
import { DIBS, type Stack } from '../stack.ts';
import { Api } from './api.ts';
import { Link } from './link.ts';
import { CODE_SECONDS, KEY_TYPES, type Features } from './pool.ts';
import { Provisioners } from './provisioners.ts';
import type { Random } from './random.ts';
import { startMailbox, startWebhook } from './receivers.ts';
import { entriesFor, SYSTEMS } from './systems.ts';

/** By default a client that has lost its server backs off for up to two minutes. */
const RECONNECT_MS = 500;
const LIST_TIMEOUT_MS = 20_000;

/** The first two processes serve the API. */
export const LAYOUTS = {
  all: ['all', 'all'],
  split: ['api', 'api', 'worker', 'worker'],
  mixed: ['all', 'api', 'worker'],
} as const;

export type Layout = keyof typeof LAYOUTS;
export type Cluster = Awaited<ReturnType<typeof startCluster>>;
export type Node = Cluster['nodes'][number];

/** The Dibs processes, and all that they call. Each starts from `program`, which may be that of a release. */
export async function startCluster(
  stack: Stack,
  layout: Layout,
  features: Features,
  random: Random,
  program = DIBS,
) {
  const { postgres, temporal } = stack;
  const provisioners = new Provisioners(SYSTEMS[features], random.fork('provisioners'));
  const [webhook, mailbox] = await Promise.all([startWebhook(random.fork('webhook')), startMailbox()]);
  const secretsKey = randomUUID();

  async function configFor(name: string): Promise<string> {
    const provision = entriesFor(features, name, await provisioners.endpoint);
    const config: ConfigInput = {
      keys: KEY_TYPES[features],
      webhooks: [webhook.endpoint],
      verification: { from: 'hello@example.com', expiresAfter: `${CODE_SECONDS}s` },
      cleanup: { every: '2s' },
    };
    return `export default { ...${JSON.stringify(config)}, provision: ${provision} }`;
  }

  async function startNode(role: 'all' | 'api' | 'worker', index: number) {
    const name = `${role}-${index + 1}`;
    const database = new URL(postgres.server.url);
    const links = {
      postgres: await Link.to(database.port),
      temporal: await Link.to(new URL(`grpc://${temporal.server.address}`).port),
    };
    database.host = links.postgres.address;
    const env = {
      DATABASE_URL: database.href,
      TEMPORAL_ADDRESS: links.temporal.address,
      SMTP_URL: mailbox.url,
      DIBS_SECRETS_KEY: secretsKey,
    };
    const next = { program };
    const member = await stack.startDibs(name, role, await configFor(name), env, () => next.program);
    return { role, member, links, next, api: new Api(member.server.url, stack.apiKey) };
  }

  const [first, second, ...rest] = LAYOUTS[layout];
  const nodes = await Promise.all([
    startNode(first, 0),
    startNode(second, 1),
    ...rest.map((role, index) => startNode(role, index + 2)),
  ]);
  const apis: [Api, Api] = [nodes[0].api, nodes[1].api];

  const connection = Connection.lazy({
    address: temporal.server.address,
    channelArgs: { 'grpc.max_reconnect_backoff_ms': RECONNECT_MS },
  });
  const client = new Client({ connection });

  /** The runs that serve an operation, which leaves out those of the schedules. */
  async function listRuns(query: string) {
    const runs = [];
    for await (const run of client.workflow.list({ query })) if (run.memo?.operationId) runs.push(run);
    return runs;
  }
  const findRuns = (query: string) => callTemporal(client, () => listRuns(query), LIST_TIMEOUT_MS);
  const openRuns = () => findRuns(`ExecutionStatus = 'Running'`);

  return { nodes, apis, postgres, temporal, provisioners, webhook, mailbox, client, findRuns, openRuns };
}
