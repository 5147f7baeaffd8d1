import { existsSync } from 'node:fs';
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Client, Connection, WorkflowNotFoundError } from '@temporalio/client';
import { createDataDir } from './data-dir.ts';
import { assertPortFree, LOOPBACK } from './ports.ts';
import { describeProgram } from './programs.ts';
import { reapOrphan, startServer, type Server } from './server-process.ts';
import { findTemporalCli } from './temporal-cli.ts';

/** A server that is still starting may hold a call instead of refusing it. */
const PROBE_TIMEOUT_MS = 2_000;

interface TemporalOptions {
  dataDir: string;
  port: number;
  /** Without it, there is no Web UI. */
  uiPort?: number | undefined;
  /** The data will be deleted, so nothing waits for the disk. */
  throwaway?: boolean;
  /** Further server settings, by their dynamic configuration keys. */
  dynamicConfig?: Record<string, string | number | boolean>;
}

export interface EmbeddedTemporal extends Server {
  address: string;
  uiUrl: string | undefined;
}

/** Starts Temporal's development server on loopback, ending first any that still runs on `dataDir`. */
export async function startTemporal(options: TemporalOptions): Promise<EmbeddedTemporal> {
  const { port, uiPort } = options;
  if (port === uiPort) {
    throw new Error(
      `Temporal and its Web UI cannot share port ${port}. Set DIBS_TEMPORAL_UI_PORT to another.`,
    );
  }
  const dir = await createDataDir(options.dataDir);
  await reapOrphan(dir, 'temporal');
  await assertPortFree(port, 'DIBS_TEMPORAL_PORT');
  if (uiPort !== undefined) await assertPortFree(uiPort, 'DIBS_TEMPORAL_UI_PORT');

  // The server creates its schema only in a new file, so one whose first start was cut short is useless.
  const store = join(dir, 'temporal');
  const database = join(store, 'temporal.db');
  const neverServed = join(store, 'never-served');
  if (existsSync(neverServed)) await rm(store, { recursive: true });
  await mkdir(store, { recursive: true, mode: 0o700 });
  const isNew = !existsSync(database);
  if (isNew) await writeFile(neverServed, '');
  const cli = await findTemporalCli(store, isNew);

  const dynamicConfig = { 'frontend.enableServerVersionCheck': false, ...options.dynamicConfig };
  const command = [
    ...[cli, 'server', 'start-dev', `--ip=${LOOPBACK}`, `--port=${port}`, `--db-filename=${database}`],
    // As durable as the default journal, and about twice as fast.
    ...[
      '--sqlite-pragma=journal_mode=WAL',
      `--sqlite-pragma=synchronous=${options.throwaway ? 'OFF' : 'FULL'}`,
    ],
    ...(uiPort === undefined ? ['--headless'] : [`--ui-port=${uiPort}`, ...withoutNews(cli)]),
    ...Object.entries(dynamicConfig).map(
      ([key, value]) => `--dynamic-config-value=${key}=${JSON.stringify(value)}`,
    ),
  ];
  const address = `${LOOPBACK}:${port}`;
  const uiUrl = uiPort === undefined ? undefined : `http://${LOOPBACK}:${uiPort}`;
  const server = await startServer({ name: 'temporal', dir, command }, async () => {
    await probeNamespace(address, 'default');
    if (uiUrl) await probeWebUi(uiUrl);
  });
  await rm(neverServed, { force: true });
  return { ...server, address, uiUrl };
}

/** Keeps the Web UI from fetching its news feed. An older CLI has no feed, and refuses the flag. */
function withoutNews(cli: string): string[] {
  const flag = '--ui-disable-news-fetch';
  return describeProgram(cli, 'server', 'start-dev', '--help').includes(flag) ? [flag] : [];
}

/** Rejects until the frontend, history and matching services all serve `namespace`. */
export async function probeNamespace(address: string, namespace: string): Promise<void> {
  // A new connection without the SDK's retries, whose backoff would outlast the server's start.
  const connection = Connection.lazy({ address, interceptors: [] });
  try {
    await connection.withDeadline(Date.now() + PROBE_TIMEOUT_MS, async () => {
      await connection.workflowService.describeTaskQueue({ namespace, taskQueue: { name: 'probe' } });
      await new Client({ connection, namespace }).workflow.getHandle('probe').describe();
    });
  } catch (error) {
    if (!(error instanceof WorkflowNotFoundError)) throw error;
  } finally {
    await connection.close();
  }
}

export async function probeWebUi(uiUrl: string): Promise<void> {
  const { ok, status } = await fetch(`${uiUrl}/api/v1/namespaces/default`, {
    signal: AbortSignal.timeout(PROBE_TIMEOUT_MS),
  });
  if (!ok) throw new Error(`The Web UI answered ${status}`);
}
