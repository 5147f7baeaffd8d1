import { readFileSync } from 'node:fs';
import { Client } from '@temporalio/client';
import { IllegalStateError } from '@temporalio/common';
import {
  NativeConnection,
  Runtime,
  type Logger,
  type RuntimeOptions,
  type TLSConfig,
} from '@temporalio/worker';
import { UNDONE } from '../../workflows/contract.ts';
import type { Settings } from '../config/settings.ts';
import { Fault, systemCause } from '../telemetry/fault.ts';
import type { Log } from '../telemetry/log.ts';
import { callTemporal } from './call.ts';

/** Sends the SDK's logs, those of its native core too, to ours. Call it before connecting. */
export function forwardTemporalLogs(log: Log): void {
  const at = (level: 'debug' | 'warn' | 'error') => (message: string, meta?: Record<string, unknown>) => {
    const { workflowId, runId, activityType, attempt, error } = meta ?? {};
    // Each activity logs its own failure, with its operation's id, so the SDK's line would only repeat it.
    if (message === 'Activity failed') return;
    const cause = error instanceof Error ? error.message : error;
    // An operation that is undone has a line of its own, and is no fault.
    if (message === 'Workflow failed' && String(cause).startsWith(UNDONE)) return;
    log[level]({ component: 'temporal', workflowId, runId, activityType, attempt, cause }, message);
  };
  const levels = {
    TRACE: at('debug'),
    DEBUG: at('debug'),
    INFO: at('debug'),
    WARN: at('warn'),
    ERROR: at('error'),
  };
  const logger: Logger = {
    log: (level, message, meta) => levels[level](message, meta),
    trace: levels.TRACE,
    debug: levels.DEBUG,
    info: levels.INFO,
    warn: levels.WARN,
    error: levels.ERROR,
  };
  const options: RuntimeOptions = {
    logger,
    // Dibs drains the API before it stops the workers.
    shutdownSignals: [],
    telemetryOptions: { logging: { filter: { core: 'WARN', other: 'ERROR' }, forward: {} } },
  };
  try {
    Runtime.install(options);
  } catch (error) {
    // A process has one runtime. In an application's tests, another Dibs or its own worker may have come first.
    if (!(error instanceof IllegalStateError)) throw error;
  }
}

type Pem = 'SERVER_CA_CERT' | 'CLIENT_CERT' | 'CLIENT_KEY';

function readPem(settings: Settings, name: Pem): Buffer | undefined {
  const path = settings[`TEMPORAL_TLS_${name}_PATH`];
  const data = settings[`TEMPORAL_TLS_${name}_DATA`];
  if (!path) return data ? Buffer.from(data) : undefined;
  try {
    return readFileSync(path);
  } catch (error) {
    throw new Fault(`TEMPORAL_TLS_${name}_PATH cannot be read (${systemCause(error)}).`);
  }
}

/** As with the Temporal CLI, an API key or any TLS setting turns TLS on, unless TEMPORAL_TLS is false. */
function tlsFrom(settings: Settings): TLSConfig | false {
  const [ca, crt, key] = (['SERVER_CA_CERT', 'CLIENT_CERT', 'CLIENT_KEY'] as const).map((name) =>
    readPem(settings, name),
  );
  if (!crt !== !key) throw new Fault('Set both TEMPORAL_TLS_CLIENT_CERT_* and TEMPORAL_TLS_CLIENT_KEY_*.');
  const serverNameOverride = settings.TEMPORAL_TLS_SERVER_NAME;
  const enabled =
    settings.TEMPORAL_TLS ?? Boolean(settings.TEMPORAL_API_KEY ?? serverNameOverride ?? ca ?? crt);
  return (
    enabled && { serverNameOverride, serverRootCACertificate: ca, clientCertPair: crt && key && { crt, key } }
  );
}

/** The client and the workers share the connection, which is what lets a workflow start eagerly. */
export async function connectTemporal(settings: Settings) {
  const { TEMPORAL_ADDRESS: address, TEMPORAL_NAMESPACE: namespace, TEMPORAL_API_KEY: apiKey } = settings;
  const connection = await NativeConnection.connect({
    address,
    apiKey,
    tls: tlsFrom(settings),
    // Temporal Cloud's regional endpoints route by this header.
    metadata: { 'temporal-namespace': namespace },
  }).catch((error: unknown) => {
    const cause = String(error).replace(/\s+/g, ' ');
    throw new Fault(`Temporal cannot be reached at TEMPORAL_ADDRESS ${address ?? ''}: ${cause}`);
  });
  const client = new Client({ connection, namespace });
  try {
    await pingTemporal(client);
  } catch (error) {
    await connection.close();
    throw error;
  }
  return { connection, client };
}

export async function pingTemporal(client: Client, timeoutMs?: number): Promise<void> {
  const { namespace } = client.options;
  await callTemporal(client, () => client.workflowService.describeNamespace({ namespace }), timeoutMs);
}
