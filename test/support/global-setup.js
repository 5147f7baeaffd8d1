import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../../dist/infra/embedded/free-port.js';
import { startPostgres } from '../../dist/infra/embedded/postgres.js';
import { startTemporal } from '../../dist/infra/embedded/temporal.js';
import { bundleDibs } from './bundle/build.js';
import { startTemporalCluster } from './temporal-cluster.js';

// Every test file registers a namespace, which the services would notice only after 2 s.
const dynamicConfig = { 'system.namespaceCacheRefreshInterval': '200ms' };

/** Starts one PostgreSQL and one Temporal for the whole run. */
export default async function setup() {
  const dataDir = await mkdtemp(join(tmpdir(), 'dibs-test-'));
  const servers = [];
  globalThis.stopTestServers = async () => {
    for (const server of servers.toReversed()) await server.stop();
    await rm(dataDir, { recursive: true, force: true });
  };

  try {
    // The integration tests run `dibs` from its own files, as users do.
    if (!process.env.TEST_INTEGRATIONS) process.env.TEST_DIBS = await bundleDibs();
    const postgres = await startPostgres({ dataDir, throwaway: true });
    servers.push(postgres);
    const options = { dataDir, port: await freePort(), uiPort: await freePort(), dynamicConfig };
    const temporal = process.env.TEST_CLUSTER
      ? await startTemporalCluster({ ...options, databaseUrl: postgres.url })
      : await startTemporal({ ...options, throwaway: true });
    servers.push(temporal);

    process.env.TEST_DATABASE_URL = postgres.url;
    process.env.TEST_TEMPORAL_ADDRESS = temporal.address;
    process.env.TEST_TEMPORAL_UI_URL = temporal.uiUrl;
  } catch (error) {
    // The folder stays: the error points to a log in it.
    for (const server of servers) await server.stop();
    throw error;
  }
}
