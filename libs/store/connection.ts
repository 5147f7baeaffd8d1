// How a connection is opened and set up, so that Dibs behaves the same on any server and behind any pooler.
import { accessSync, constants } from 'node:fs';
import pg from 'pg';
import { Fault, systemCause } from '../telemetry/fault.ts';

export interface DatabaseOptions {
  /** Holds all of Dibs's tables. Without it, the connection's own search path decides. */
  schema?: string;
  /** For commands that work through whole tables: no time limits, and the planner is left alone. */
  bulk?: boolean;
}

/**
 * Every statement of the service is short. One that takes this long is waiting for a lock, and should show as an error.
 */
export const STATEMENT_TIMEOUT_MS = 5000;
/** A process that is frozen in a transaction loses its locks after this long. */
export const IDLE_TRANSACTION_TIMEOUT_MS = 10_000;

/** What the SQL and the driver take for granted, and a server, a database or a role may have set otherwise. */
const ASSUMED = {
  default_transaction_isolation: 'read committed',
  DateStyle: 'ISO',
  IntervalStyle: 'postgres',
  TimeZone: 'UTC',
  array_nulls: 'on',
  standard_conforming_strings: 'on',
  // Any other value lets the index of look-alikes leave out matches.
  gin_fuzzy_search_limit: 0,
  lock_timeout: 0,
};

const FOR_BULK = { statement_timeout: 0, idle_in_transaction_session_timeout: 0 };

const FOR_SERVICE = {
  statement_timeout: STATEMENT_TIMEOUT_MS,
  idle_in_transaction_session_timeout: IDLE_TRANSACTION_TIMEOUT_MS,
  // The planner takes any likeness to match one claim in 200, where it matches one or none. Left to believe that of a
  // large table, it would compile the look-up, share it among workers, or read the whole table.
  enable_seqscan: 'off',
  jit: 'off',
  max_parallel_workers_per_gather: 0,
};

export interface SetUp {
  /** A pooler stands in between, so the next transaction may run in another session, and this one serve a stranger. */
  isPooled: boolean;
  /** The statements that put Dibs's settings in force, for the session or for one transaction. */
  settingsFor(scope: 'SESSION' | 'LOCAL'): string;
}

export async function inspectConnection(client: pg.ClientBase, options: DatabaseOptions): Promise<SetUp> {
  const { rows } = await client.query<{ pid: number; isLossy: boolean; limitsTransactions: boolean }>(
    `SELECT pg_backend_pid() AS pid, current_setting('synchronous_commit') = 'off' AS "isLossy",
       current_setting('transaction_timeout', true) <> '0' AS "limitsTransactions"`,
  );
  const [server] = rows;
  const settings = Object.entries({
    ...ASSUMED,
    ...(options.bulk ? FOR_BULK : FOR_SERVICE),
    ...(options.schema && { search_path: options.schema }),
    // A crash must not free a key whose owner has been told that it is theirs.
    ...(server?.isLossy && { synchronous_commit: 'on' }),
    ...(server?.limitsTransactions && { transaction_timeout: 0 }),
  });
  return {
    // A pooler greets its clients with a process id of its own making.
    isPooled: server?.pid !== (client as { processID?: number }).processID,
    settingsFor: (scope) =>
      settings.map(([name, value]) => `SET ${scope} ${name} = ${pg.escapeLiteral(String(value))}`).join('; '),
  };
}

/** On a quiet pooler one probe is enough. On a busy one, a client may get its session back by chance. */
const SESSION_PROBES = 10;

/** No pooler says what mode it is in, so `rival` tries to take the session from under `client`. */
export async function keepsSession(client: pg.ClientBase, rival: pg.ClientBase): Promise<boolean> {
  const sessionOf = async (one: pg.ClientBase) =>
    (await one.query<{ pid: number }>('SELECT pg_backend_pid() AS pid')).rows[0]?.pid;
  const own = await sessionOf(client);
  for (let probe = 0; probe < SESSION_PROBES; probe++) {
    await rival.query('BEGIN');
    const isKept = (await sessionOf(rival)) !== own && (await sessionOf(client)) === own;
    await rival.query('ROLLBACK');
    if (!isKept) return false;
  }
  return true;
}

/** As in `@one:5432,two:5432/dibs`. psql tries each in turn, and the driver cannot. */
const SEVERAL_HOSTS = /(?:\/\/|@)[\w.:[\]-]+(?:,[\w.:[\]-]+)+(?:\/[^@?]*)?(?:\?|$)/;

/** Takes a URL as people write it for psql. Whichever mode asks for TLS verifies the server, unless it says not to. */
export function toDriverUrl(url: string): string {
  const given = new URLSearchParams(/\?(.*)/s.exec(url)?.[1]);
  if (SEVERAL_HOSTS.test(url) || given.get('host')?.includes(',')) {
    throw new Fault(
      'DATABASE_URL names several hosts, and Dibs takes one. Use a name or a proxy that leads to the primary.',
    );
  }
  const trustsSystem = given.get('sslrootcert') === 'system';
  for (const name of ['sslcert', 'sslkey', ...(trustsSystem ? [] : ['sslrootcert'])]) {
    const path = given.get(name);
    try {
      if (path) accessSync(path, constants.R_OK);
    } catch (error) {
      throw new Fault(`The ${name} file in DATABASE_URL cannot be read (${systemCause(error)}).`);
    }
  }
  // The driver would look for a file named "system". Of two modes, it takes the last.
  if (trustsSystem) return `${url.replace(/(?<=[?&])sslrootcert=system/, '')}&sslmode=verify-full`;
  // The driver does the same today, but with a warning that its next version will stop verifying.
  const isVague = ['prefer', 'require', 'verify-ca'].includes(given.get('sslmode') ?? '');
  return isVague && given.get('uselibpqcompat') !== 'true' ? `${url}&sslmode=verify-full` : url;
}
