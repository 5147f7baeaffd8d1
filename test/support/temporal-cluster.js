import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { Connection } from '@temporalio/client';
import { freePort } from '../../dist/infra/embedded/free-port.js';
import { LOOPBACK } from '../../dist/infra/embedded/ports.js';
import { runToEnd, startServer } from '../../dist/infra/embedded/server-process.js';
import { userCacheDir } from '../../dist/infra/embedded/temporal-cli.js';
import { probeNamespace, probeWebUi } from '../../dist/infra/embedded/temporal.js';

// The versions inside the Temporal CLI that the other tests use.
const SERVER_VERSION = '1.32.0';
const UI_VERSION = '2.54.1';

/** Starts the production Temporal server on PostgreSQL, and its Web UI as a separate process. */
export async function startTemporalCluster({ dataDir: dir, databaseUrl, port, uiPort, dynamicConfig }) {
  const tools = `temporal-server-${SERVER_VERSION}`;
  const serverProgram = goInstall(tools, 'server', `go.temporal.io/server/cmd/server@v${SERVER_VERSION}`);
  const sqlProgram = goInstall(tools, 'sql', `go.temporal.io/server/cmd/tools/sql@v${SERVER_VERSION}`);
  const uiProgram = goInstall(
    `temporal-ui-${UI_VERSION}`,
    'server',
    `github.com/temporalio/ui-server/v2/cmd/server@v${UI_VERSION}`,
  );
  const database = new URL(databaseUrl);
  const address = `${LOOPBACK}:${port}`;
  const uiUrl = `http://${LOOPBACK}:${uiPort}`;

  await createSchemas(sqlProgram, dir, database);
  const env = await serverSettings(dir, database, port, dynamicConfig);
  const server = await startServer(
    { name: 'temporal', dir, command: [serverProgram, '--allow-no-auth', 'start'], env },
    async () => {
      await registerDefaultNamespace(address);
      await probeNamespace(address, 'default');
    },
  );

  try {
    writeYaml(join(dir, 'base.yaml'), {
      temporalGrpcAddress: address,
      host: LOOPBACK,
      port: uiPort,
      enableUi: true,
      disableNewsFetch: true,
      cors: { cookieInsecure: true },
    });
    const command = [uiProgram, '--root', dir, '--config', '.', 'start'];
    const ui = await startServer({ name: 'temporal-ui', dir, command }, () => probeWebUi(uiUrl));
    return { address, uiUrl, stop: () => Promise.all([ui.stop(), server.stop()]) };
  } catch (error) {
    await server.stop();
    throw error;
  }
}

function goInstall(folder, name, source) {
  const GOBIN = join(userCacheDir(), folder);
  const program = join(GOBIN, name);
  if (fs.existsSync(program)) return program;
  console.error(`\nBuilding ${source} into ${GOBIN}. This takes some minutes, once.`);
  try {
    execFileSync('go', ['install', source], { env: { ...process.env, GOBIN }, stdio: 'inherit' });
  } catch (cause) {
    throw new Error(`Cannot build ${source}. It needs Go 1.26 or later on PATH.`, { cause });
  }
  return program;
}

async function createSchemas(program, dir, { hostname, port, username, password }) {
  const env = {
    SQL_PLUGIN: 'postgres12',
    SQL_HOST: hostname,
    SQL_PORT: port,
    SQL_USER: username,
    SQL_PASSWORD: password,
  };
  for (const [database, schema] of Object.entries({
    temporal: 'temporal',
    temporal_visibility: 'visibility',
  })) {
    const sql = (...args) =>
      runToEnd({ name: 'temporal-sql', dir, command: [program, '--database', database, ...args], env });
    await sql('create-database');
    await sql('setup-schema', '--version', '0.0');
    await sql('update-schema', '--schema-name', `postgresql/v12/${schema}`);
  }
}

/** The variables of the server's built-in configuration, which infra/compose.yaml uses too. */
async function serverSettings(dir, database, port, dynamicConfig) {
  const dynamicConfigFile = join(dir, 'dynamic-config.yaml');
  const values = Object.entries({ 'frontend.enableServerVersionCheck': false, ...dynamicConfig });
  writeYaml(dynamicConfigFile, Object.fromEntries(values.map(([key, value]) => [key, [{ value }]])));

  const env = {
    DB: 'postgres12',
    POSTGRES_SEEDS: database.hostname,
    DB_PORT: database.port,
    POSTGRES_USER: database.username,
    POSTGRES_PWD: database.password,
    // Each of the four services has these pools, and the tests need connections too.
    SQL_MAX_CONNS: 10,
    SQL_VIS_MAX_CONNS: 4,
    DYNAMIC_CONFIG_FILE_PATH: dynamicConfigFile,
    BIND_ON_IP: LOOPBACK,
    FRONTEND_GRPC_PORT: port,
    FRONTEND_HTTP_PORT: await freePort(),
  };
  for (const service of ['FRONTEND', 'HISTORY', 'MATCHING', 'WORKER']) {
    env[`${service}_GRPC_PORT`] ??= await freePort();
    // Temporal stores this one as a SMALLINT, so it must be below 32,768.
    env[`${service}_MEMBERSHIP_PORT`] = await freePort();
  }
  return env;
}

async function registerDefaultNamespace(address) {
  const connection = Connection.lazy({ address, interceptors: [] });
  try {
    await connection.withDeadline(Date.now() + 5_000, () =>
      connection.workflowService.registerNamespace({
        namespace: 'default',
        workflowExecutionRetentionPeriod: { seconds: 86_400 },
      }),
    );
  } catch (error) {
    if (!error.message.includes('ALREADY_EXISTS')) throw error;
  } finally {
    await connection.close();
  }
}

/** JSON is YAML. */
function writeYaml(file, value) {
  fs.writeFileSync(file, JSON.stringify(value));
}
