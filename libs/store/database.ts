import pg from 'pg';
import { databaseFault } from '../telemetry/fault.ts';

/** Runs statements: the pool, or one transaction. */
export interface Sql {
  query<Row extends object = object>(text: string, values?: unknown[]): Promise<Row[]>;
}

/** The statements of one transaction. A function that takes one relies on its locks or its atomicity. */
export interface Transaction extends Sql {
  /** Makes the transaction end in a rollback, though its work returns normally. */
  discard(): void;
}

/** One connection, which outlives a transaction that fails. */
export type Session = Sql & Pick<Database, 'transaction'>;

/** Every statement of the service is short. One that is not waits for a lock, which should show as an error. */
const STATEMENT_TIMEOUT_MS = 5000;
/** A process that is frozen in a transaction loses its locks after this long. */
const IDLE_TRANSACTION_TIMEOUT_MS = 10_000;
const CONNECT_TIMEOUT_MS = 5000;
/** Transactions last a few milliseconds and never span a network call, so a few connections serve many requests. */
const POOL_SIZE = 10;

/**
 * The planner takes any likeness to match one claim in 200, where it matches one or none. Left to believe that of a large
 * table, it would compile the look-up, share it among workers, or read the whole table.
 */
const INDEXED_LOOK_UPS = 'SET enable_seqscan = off; SET jit = off; SET max_parallel_workers_per_gather = 0';

export class Database implements Sql {
  private readonly pool: pg.Pool;
  /** The service runs a fixed few statements again and again, so each is prepared once on each connection. */
  private readonly statementNames?: Map<string, string>;

  /** `bulk` is for commands that work through whole tables: it has no time limits, and leaves the planner alone. */
  constructor(url: string, { bulk = false } = {}) {
    if (!bulk) this.statementNames = new Map();
    this.pool = new pg.Pool({
      connectionString: url,
      application_name: 'dibs',
      max: POOL_SIZE,
      keepAlive: true,
      connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
      ...(!bulk && {
        statement_timeout: STATEMENT_TIMEOUT_MS,
        query_timeout: 2 * STATEMENT_TIMEOUT_MS,
        idle_in_transaction_session_timeout: IDLE_TRANSACTION_TIMEOUT_MS,
        onConnect: (client): unknown => client.query(INDEXED_LOOK_UPS),
      }),
    });
    // A lost connection fails the statement that next uses it. Unheard, its error event would end the process.
    this.pool.on('error', () => undefined).on('connect', (client) => client.on('error', () => undefined));
  }

  query<Row extends object = object>(text: string, values?: unknown[]): Promise<Row[]> {
    return this.run(this.pool, text, values);
  }

  transaction<T>(work: (tx: Transaction) => Promise<T>): Promise<T> {
    return this.withClient((client) => this.transact(client, work));
  }

  /** Keeps one connection for all of the work, and with it its temporary tables and settings. */
  session<T>(work: (session: Session) => Promise<T>): Promise<T> {
    return this.withClient((client) =>
      work({
        query: (text, values) => this.run(client, text, values),
        transaction: (step) =>
          this.transact(client, step).catch(async (error: unknown) => {
            await client.query('ROLLBACK').catch(() => undefined);
            throw error;
          }),
      }),
    );
  }

  private async withClient<T>(work: (client: pg.PoolClient) => Promise<T>): Promise<T> {
    const client = await this.pool.connect().catch(rethrow);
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

  private async transact<T>(client: pg.PoolClient, work: (tx: Transaction) => Promise<T>): Promise<T> {
    let ending = 'COMMIT';
    const tx: Transaction = {
      query: (text, values) => this.run(client, text, values),
      discard: () => (ending = 'ROLLBACK'),
    };
    // The locking here relies on each statement seeing what committed before it, whatever the server's default.
    await tx.query('BEGIN ISOLATION LEVEL READ COMMITTED');
    const result = await work(tx);
    await tx.query(ending);
    return result;
  }

  private async run<Row extends object>(on: pg.Pool | pg.PoolClient, text: string, values?: unknown[]) {
    const names = values && this.statementNames;
    if (names && !names.has(text)) names.set(text, `dibs_${names.size}`);
    return (await on.query<Row>({ text, values, name: names?.get(text) }).catch(rethrow)).rows;
  }
}

function rethrow(error: unknown): never {
  throw databaseFault(error);
}
