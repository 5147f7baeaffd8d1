import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { chown, mkdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { freePort } from './free-port.ts';
import { createDataDir } from './data-dir.ts';
import { LOOPBACK } from './ports.ts';
import { findPostgresBinaries, type PostgresBinaries } from './postgres-binaries.ts';
import { POLL_INTERVAL_MS, reapOrphan, runToEnd, startServer, type Server } from './server-process.ts';

const USER = 'dibs';
const DATABASE = 'dibs';
/** The sessions of a killed server end once their current statement does. */
const OLD_SESSIONS_TIMEOUT_MS = 30_000;
/** On loopback, only a stranger on the port takes this long to answer. */
const CONNECT_TIMEOUT_MS = 5_000;

const SETTINGS = {
  listen_addresses: LOOPBACK,
  // A socket would bring a second lock file, and a limit on the path's length.
  unix_socket_directories: '',
  // Room for the pools of several Dibs processes, and for a Temporal server's.
  max_connections: 200,
  // A large import writes all over its indexes. Memory and disk are taken only as they are needed.
  shared_buffers: '1GB',
  max_wal_size: '4GB',
  fsync: 'on',
  synchronous_commit: 'on',
  full_page_writes: 'on',
  // An error's DETAIL quotes the row, and keys must stay out of logs.
  log_error_verbosity: 'terse',
};

interface PostgresOptions {
  dataDir: string;
  port?: number;
  /** The data will be deleted, so nothing waits for the disk. */
  throwaway?: boolean;
}

/** Jest or Vitest may run one such server for each core. */
const THROWAWAY_SETTINGS = { ...SETTINGS, fsync: 'off', shared_buffers: '64MB' };

export interface EmbeddedPostgres extends Server {
  url: string;
  port: number;
}

/** Starts PostgreSQL on loopback, ending first any server that still runs on `dataDir`. */
export async function startPostgres(options: PostgresOptions): Promise<EmbeddedPostgres> {
  const dir = await createDataDir(options.dataDir);
  const cluster = join(dir, 'postgres');
  const passwordFile = join(dir, 'postgres.password');
  const binaries = findPostgresBinaries(dir);

  await reapOrphan(dir, 'initdb');
  await reapOrphan(dir, 'postgres');
  if (!existsSync(cluster)) await createCluster(binaries, dir, cluster, passwordFile);
  // PostgreSQL would take a zombie, or a stranger with the old pid, for a live server. Its shared
  // memory, which it checks too, still keeps a second server off the files.
  await rm(join(cluster, 'postmaster.pid'), { force: true });

  const port = options.port ?? (await freePort());
  const origin = `postgres://${USER}:${await readFile(passwordFile, 'utf8')}@${LOOPBACK}:${port}`;
  const settings = Object.entries({ ...(options.throwaway ? THROWAWAY_SETTINGS : SETTINGS), port }).map(
    ([name, value]) => `--${name}=${value}`,
  );
  const launch = { name: 'postgres', dir, ...binaries.invoke('postgres', ['-D', cluster, ...settings]) };

  const deadline = Date.now() + OLD_SESSIONS_TIMEOUT_MS;
  for (;;) {
    try {
      const server = await startServer(launch, () => ensureDatabase(origin));
      return { ...server, port, url: `${origin}/${DATABASE}` };
    } catch (error) {
      const log = await readFile(join(dir, 'postgres.log'), 'utf8');
      if (log.includes('Address already in use')) {
        throw new Error(`Port ${port} is already in use, so PostgreSQL cannot start.`, { cause: error });
      }
      if (!log.includes('pre-existing shared memory block') || Date.now() > deadline) throw error;
      await sleep(POLL_INTERVAL_MS);
    }
  }
}

/** Builds the cluster aside and renames it, so that an interrupted attempt never looks like one. */
async function createCluster(binaries: PostgresBinaries, dir: string, cluster: string, passwordFile: string) {
  const draft = `${cluster}.new`;
  await rm(draft, { recursive: true, force: true, maxRetries: 5 });
  await mkdir(draft, { mode: 0o700 });
  await rm(passwordFile, { force: true });
  await writeFile(passwordFile, randomBytes(24).toString('hex'), { mode: 0o600, flush: true });
  const { owner } = binaries;
  if (owner) for (const path of [draft, passwordFile]) await chown(path, owner.uid, owner.gid);

  const initdb = binaries.invoke('initdb', [
    `--pgdata=${draft}`,
    `--username=${USER}`,
    `--pwfile=${passwordFile}`,
    '--auth=scram-sha-256',
    '--encoding=UTF8',
    '--locale=C',
    '--locale-provider=builtin',
    '--builtin-locale=C.UTF-8',
  ]);
  await runToEnd({ name: 'initdb', dir, ...initdb });
  await rename(draft, cluster);
}

async function ensureDatabase(origin: string): Promise<void> {
  const client = new pg.Client({
    connectionString: `${origin}/postgres`,
    connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
    ssl: false,
  });
  // A lost connection also rejects the call in progress, which is where it is handled.
  client.on('error', () => undefined);
  try {
    await client.connect();
    const { rowCount } = await client.query('SELECT FROM pg_database WHERE datname = $1', [DATABASE]);
    if (rowCount === 0) await client.query(`CREATE DATABASE ${DATABASE}`);
  } finally {
    await client.end();
  }
}
