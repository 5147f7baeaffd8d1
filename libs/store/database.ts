import { AsyncResource } from 'node:async_hooks';
import PQueue from 'p-queue';
import pg from 'pg';
import { connectionFault, databaseFault, Fault } from '../telemetry/fault.ts';
import {
  inspectConnection,
  keepsSession,
  STATEMENT_TIMEOUT_MS,
  toDriverUrl,
  type DatabaseOptions,
  type SetUp,
} from './connection.ts';

/** Runs statements: the pool, or one transaction. */
export interface Sql {
  query<Row extends object = object>(text: string, values?: unknown[]): Promise<Row[]>;
}

/**
 * The statements of one transaction. A function that takes one relies on its locks or its atomicity. Statements that are
 * issued with no `await` between them, as in `Promise.all`, run in that order and share one round trip.
 */
export interface Transaction extends Sql {
  /** Commits in the same round trip as the last statement, whatever rows that returns. If it fails, nothing commits. */
  commitWith<Result>(last: Promise<Result>): Promise<Result>;
  /** Makes the transaction end in a rollback, though its work returns normally. */
  discard(): void;
  /** The name of the API key that it acts for, which goes into its events. */
  actor?: string | null;
}

export interface TransactionOptions {
  /**
   * Sends BEGIN in the same round trip as the first statements. Should BEGIN itself be cancelled, each of those commits
   * alone, and the transaction then fails. So set it only where that would do no harm.
   */
  eager?: boolean;
}

/** One connection, which outlives a transaction that fails. */
export type Session = Sql & Pick<Database, 'transaction'>;

const CONNECT_TIMEOUT_MS = 5000;
/** Transactions last a few milliseconds and never span a network call, so a few connections serve many requests. */
const POOL_SIZE = 10;
/** Writes may all be waiting for a lock, such as a rekey's or an import's. These connections are then left for reads. */
const KEPT_FOR_READS = 3;

/** The locking here relies on each statement seeing what committed before it. */
const BEGIN = 'BEGIN ISOLATION LEVEL READ COMMITTED';

const NEEDS_SESSION =
  'This needs a PostgreSQL session of its own, and DATABASE_URL leads to a pooler in transaction mode. ' +
  'Run this command with the URL of the server itself, or of a pooler in session mode.';

export class Database implements Sql {
  private readonly pool: pg.Pool;
  private readonly isBulk: boolean;
  private readonly writes = new PQueue({ concurrency: POOL_SIZE - KEPT_FOR_READS });
  /** The service runs a fixed few statements again and again, so each is prepared once on each connection. */
  private readonly statementNames = new Map<string, string>();
  /** Nothing may be left in these connections' sessions, so each transaction brings its settings, and none prepares. */
  private readonly pooled = new WeakMap<pg.ClientBase, SetUp>();

  constructor(url: string, options: DatabaseOptions = {}) {
    this.isBulk = options.bulk ?? false;
    this.pool = new pg.Pool({
      connectionString: toDriverUrl(url),
      application_name: 'dibs',
      max: POOL_SIZE,
      keepAlive: true,
      // A statement may then be sent while the last is still running.
      pipeline: true,
      connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
      query_timeout: options.bulk ? undefined : 2 * STATEMENT_TIMEOUT_MS,
      onConnect: (client): unknown => this.setUp(client, options),
    });
    // A lost connection fails the statement that next uses it. Unheard, its error event would end the process.
    this.pool.on('error', () => undefined).on('connect', (client) => client.on('error', () => undefined));
  }

  query<Row extends object = object>(text: string, values?: unknown[]): Promise<Row[]> {
    return this.withClient((client) =>
      this.pooled.has(client)
        ? this.transact(client, (tx) => tx.query<Row>(text, values))
        : this.run<Row>(client, text, values),
    );
  }

  transaction<T>(work: (tx: Transaction) => Promise<T>, options?: TransactionOptions): Promise<T> {
    const patience = new AbortController();
    const giveUp = () =>
      patience.abort(new Fault('PostgreSQL: too many writes are waiting, perhaps for a lock'));
    const timer = setTimeout(giveUp, CONNECT_TIMEOUT_MS);
    const begin = () => {
      clearTimeout(timer);
      return this.withClient((client) => this.transact(client, work, options));
    };
    // Unbound, work that had to wait would run in the async context of the one before it: another activity's.
    return this.writes.add(AsyncResource.bind(begin), { signal: patience.signal });
  }

  /** A transaction that does not line up behind writes. It must need none of their locks. */
  transactionOfReader<T>(work: (tx: Transaction) => Promise<T>): Promise<T> {
    return this.withClient((client) => this.transact(client, work));
  }

  /** Keeps one connection for all of the work, and with it its temporary tables and settings. */
  session<T>(work: (session: Session) => Promise<T>): Promise<T> {
    return this.withClient(async (client) => {
      await this.secureSession(client);
      return work({
        query: (text, values) => this.run(client, text, values),
        transaction: (step) =>
          this.transact(client, step).catch(async (error: unknown) => {
            await client.query('ROLLBACK').catch(() => undefined);
            throw error;
          }),
      });
    });
  }

  private async setUp(client: pg.ClientBase, options: DatabaseOptions): Promise<void> {
    const setUp = await inspectConnection(client, options);
    if (setUp.isPooled) this.pooled.set(client, setUp);
    else await client.query(setUp.settingsFor('SESSION'));
  }

  private async secureSession(client: pg.PoolClient): Promise<void> {
    const setUp = this.pooled.get(client);
    if (!setUp) return;
    const isKept = await this.withClient((rival) => keepsSession(client, rival).catch(rethrow));
    if (!isKept) throw new Fault(NEEDS_SESSION);
    await this.run(client, setUp.settingsFor('SESSION'));
    this.pooled.delete(client);
  }

  private async withClient<T>(work: (client: pg.PoolClient) => Promise<T>): Promise<T> {
    let client;
    try {
      client = await this.pool.connect();
    } catch (error) {
      throw connectionFault(error);
    }
    try {
      const result = await work(client);
      client.release();
      return result;
    } catch (error) {
      // Closing the connection rolls back, and works when the server no longer answers.
      client.release(true);
      throw error;
    }
  }

  close(): Promise<void> {
    return this.pool.end();
  }

  private async transact<T>(
    client: pg.PoolClient,
    work: (tx: Transaction) => Promise<T>,
    { eager = false }: TransactionOptions = {},
  ): Promise<T> {
    const settings = this.pooled.get(client)?.settingsFor('LOCAL');
    const begun = this.run(client, settings ? `${BEGIN}; ${settings}` : BEGIN);
    let ending = 'COMMIT';
    let ended: Promise<unknown> | undefined;
    const end = () => (ended ??= this.run(client, ending));
    const tx: Transaction = {
      query: async <Row extends object>(text: string, values?: unknown[]) => {
        if (ended) throw new Error('A statement was issued after its transaction had ended');
        return (await Promise.all([begun, this.run<Row>(client, text, values)]))[1];
      },
      commitWith: async (last) => (await Promise.all([last, end()]))[0],
      discard: () => (ending = 'ROLLBACK'),
    };
    if (!eager) await begun;
    const [, result] = await Promise.all([begun, work(tx)]);
    await end();
    return result;
  }

  private async run<Row extends object>(on: pg.PoolClient, text: string, values?: unknown[]) {
    const names = values && !this.isBulk && !this.pooled.has(on) ? this.statementNames : undefined;
    if (names && !names.has(text)) names.set(text, `dibs_${names.size}`);
    const query = { text, values: values?.map(writeIfLong), name: names?.get(text) };
    // An import prepares its next batch meanwhile, so its statements must leave at once.
    if (!this.isBulk) sendTogether(on);
    return (await on.query<Row>(query).catch(rethrow)).rows;
  }
}

/** Holds back what is written to the connection until this process next has to wait, and then sends it in one packet. */
function sendTogether({ connection: { stream } }: pg.PoolClient): void {
  if (stream.writableCorked) return;
  stream.cork();
  process.nextTick(() => stream.uncork());
}

/** From here on the driver's own way to write an array takes a noticeable time, during which PostgreSQL waits. */
const LONG_ARRAY = 100;

/** Text, numbers, flags and nulls are written alike in JSON and in an array, but for JSON's escapes of controls. */
function writeIfLong(value: unknown): unknown {
  if (!Array.isArray(value) || value.length < LONG_ARRAY) return value;
  if (value.some((item) => typeof item === 'object' && item !== null)) return value;
  const json = JSON.stringify(value);
  return /\\[^"\\]/.test(json) ? value : `{${json.slice(1, -1)}}`;
}

function rethrow(error: unknown): never {
  throw databaseFault(error);
}
