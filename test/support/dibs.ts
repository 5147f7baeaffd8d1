import { randomUUID } from 'node:crypto';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { httpClient } from './http.ts';
import { createNamespace } from './namespace.ts';
import { runDibs } from './process.ts';
import { until } from './until.ts';

const { Client, Connection } = requireOnce('@temporalio/client');
const pg = requireOnce('pg');

export const API_KEY = 'test-key';

/** What a running Dibs has read once, or wrote as it started. */
const KEPT_TABLES = ['dibs_migrations', 'secret', 'key_types', 'jobs', 'failovers'];

const sourceOf = (config) =>
  typeof config === 'string' ? config : `export default ${JSON.stringify(config)}`;

/**
 * A database, a namespace and a folder of its own, on the run's servers unless others are given. `config` is an object,
 * or a module's source. `close` ends every process that was started here.
 */
export async function createHome({
  config = {},
  env = {},
  unbundled = false,
  postgresUrl = process.env.TEST_DATABASE_URL,
  temporalAddress = process.env.TEST_TEMPORAL_ADDRESS,
} = {}) {
  const dir = await mkdtemp(join(tmpdir(), 'dibs-home-'));
  const databaseUrl = await createDatabase(postgresUrl);
  const namespace = await createNamespace(temporalAddress);
  const pool = new pg.Pool({ connectionString: databaseUrl }).on('error', () => undefined);
  const temporal = new Client({ connection: Connection.lazy({ address: temporalAddress }), namespace });
  const processes = [];
  const configFile = join(dir, 'dibs.config.mjs');

  const home = {
    dir,
    databaseUrl,
    namespace,
    pool,
    temporal,
    env: {
      PORT: '0',
      DATABASE_URL: databaseUrl,
      TEMPORAL_ADDRESS: temporalAddress,
      TEMPORAL_NAMESPACE: namespace,
      TEMPORAL_UI_URL: process.env.TEST_TEMPORAL_UI_URL,
      DIBS_API_KEYS: `other-key, ${API_KEY}`,
      ...env,
    },
    sql: async (text, values) => (await pool.query(text, values)).rows,
    configure: (next) => writeFile(configFile, sourceOf(next)),
    /** False once a test has changed the configuration. */
    hasFirstConfig: async () => (await readFile(configFile, 'utf8')) === sourceOf(config),

    run(args, moreEnv) {
      const running = runDibs(args, { cwd: dir, unbundled, env: { ...home.env, ...moreEnv } });
      processes.push(running);
      return running;
    },
    cli: (...args) => home.run(args).ended,

    /** The accounts that `dibs export` prints. */
    async exported() {
      const { stdout } = await home.cli('export');
      return stdout
        .trimEnd()
        .split('\n')
        .map((line) => JSON.parse(line));
    },

    async serve(role = 'all', moreEnv = {}) {
      const running = home.run(['serve', '--role', role], moreEnv);
      const [, url] = await running.printed(/"url":"([^"]+)","msg":"Ready"/);
      return { ...running, ...httpClient(url, { Authorization: `Bearer ${API_KEY}` }) };
    },

    /** Runs a statement in a transaction that stays open until `end`. */
    async hold(statement) {
      const client = await pool.connect();
      await client.query('BEGIN');
      const [{ pid }] = (await client.query('SELECT pg_backend_pid() AS pid')).rows;
      await client.query(statement);
      return {
        blocks: () =>
          until(
            async () =>
              (await home.sql('SELECT FROM pg_stat_activity WHERE $1 = ANY(pg_blocking_pids(pid))', [pid]))
                .length,
          ),
        end: (ending) => client.query(ending).finally(() => client.release()),
      };
    },

    /** Empties the tables, for a test that counts what is in them. It tries again if it deadlocks with a step. */
    async clear() {
      const [{ names }] = await home.sql(
        `SELECT string_agg(tablename, ',') AS names FROM pg_tables WHERE schemaname = 'public' AND tablename <> ALL($1)`,
        [KEPT_TABLES],
      );
      await until(() => home.sql(`TRUNCATE ${names}`));
    },

    /** Every row of every table, as text, but for the times of scheduled jobs, which move by themselves. */
    async dump() {
      const tables = await home.sql(
        `SELECT tablename FROM pg_tables WHERE schemaname = 'public' AND tablename <> 'jobs'`,
      );
      const rows = tables.map(({ tablename }) =>
        home.sql(`SELECT t::text FROM ${pg.escapeIdentifier(tablename)} t`),
      );
      return (await Promise.all(rows)).flatMap((table) => table.map(({ t }) => t)).join('\n');
    },

    /** The rows, of any table, that match. */
    rowsWith: async (pattern) => (await home.dump()).split('\n').filter((row) => row.match(pattern)),

    async workflows(query) {
      const runs = [];
      for await (const run of temporal.workflow.list({ query })) runs.push(run);
      return runs;
    },

    async close() {
      await Promise.all(processes.map((running) => running.stop('SIGKILL')));
      // Left alone, a schedule would go on costing the shared server time.
      const schedules = ['dibs.cleanup', 'dibs.duplicates'].map((id) => temporal.schedule.getHandle(id));
      await temporal.withDeadline(Date.now() + 5000, () =>
        Promise.allSettled(schedules.map((one) => one.delete())),
      );
      await Promise.all([pool.end(), temporal.connection.close(), rm(dir, { recursive: true, force: true })]);
    },
  };
  await home.configure(config);
  return home;
}

/** One `dibs serve` in a home of its own. */
export async function startDibs(options) {
  const home = await createHome(options);
  try {
    return { ...home, ...(await home.serve()) };
  } catch (error) {
    await home.close();
    throw error;
  }
}

/** For a `beforeEach`. Returns the file's Dibs, or a new one if the test before has stopped or reconfigured it. */
export async function reuseDibs(dibs, options) {
  if (dibs && !dibs.child.killed && (await dibs.hasFirstConfig())) return dibs;
  await dibs?.close();
  return startDibs(options);
}

export async function createDatabase(postgresUrl) {
  const url = new URL(postgresUrl);
  url.pathname = `test_${randomUUID().replaceAll('-', '')}`;
  const admin = new pg.Client(postgresUrl);
  await admin.connect();
  await admin.query(`CREATE DATABASE ${url.pathname.slice(1)}`).finally(() => admin.end());
  return url.href;
}
