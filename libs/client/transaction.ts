// The transaction that a call of postgresProvisioner runs in: on a connection of a pool, or an ORM's own.
import { ProvisionerMistake } from './mistake.ts';

/** What is needed of a client of the `pg` package, which this one does not depend on. */
export interface Connection {
  query(text: string, values?: unknown[]): Promise<{ rows: unknown[] }>;
  release(destroy?: boolean): void;
  on(event: 'error', listener: () => void): unknown;
  off(event: 'error', listener: () => void): unknown;
}

/** A `pg.Pool`. Both of its signatures are here, so that TypeScript can infer the client's type from the first. */
export interface Pool<Db> {
  connect(): Promise<Db>;
  connect(callback: never): void;
  on?(event: 'error', listener: () => void): unknown;
  listenerCount?(event: 'error'): number;
}

/** Runs `work` in a transaction, which it commits unless `work` throws. */
export type OrmTransaction<Db> = (work: (db: Db) => Promise<void>) => Promise<unknown>;

/** Runs one statement of Dibs's own, and returns its rows. */
export type Sql = (text: string, values?: (string | null)[]) => Promise<unknown[]>;

/** Commits unless `work` throws, `keeps` rejects its result, or the signal comes first. */
export type Transact<Db> = <Value>(
  signal: AbortSignal | undefined,
  work: (db: Db, sql: Sql) => Promise<Value>,
  keeps?: (value: Value) => boolean,
) => Promise<Value>;

/** How long Dibs waits for an answer by default. A call that goes on for longer only holds up its own retry or undo. */
export const DEFAULT_TIMEOUT_MS = 10_000;

/**
 * PostgreSQL runs a held cursor's query at COMMIT, and rolls back if it fails, as reading an unknown setting does. So
 * while this cursor is open, a function that commits, as TypeORM's `save()` does, gets an error and has written nothing.
 */
const GUARD = 'dibs_forbids_commit';
const OPEN_GUARD = `DECLARE ${GUARD} CURSOR WITH HOLD FOR SELECT current_setting('${GUARD}')`;

const ENDED_EARLY =
  'A function of postgresProvisioner committed or rolled back by itself. ' +
  'For an ORM that does so, give `transaction` in place of `pool`';

/** An error and those that it wraps, outermost first. */
export function causesOf(error: unknown, seen: unknown[] = []): Partial<Record<string, unknown>>[] {
  if (typeof error !== 'object' || error === null || seen.includes(error)) return [];
  return [error, ...causesOf((error as Error).cause, [...seen, error])];
}

/** Runs `work`, and keeps it from ending the transaction that it is in. */
async function guarded<Value>(sql: Sql, work: () => Promise<Value>, keeps?: (value: Value) => boolean) {
  await sql(OPEN_GUARD);
  try {
    const value = await work();
    const isKept = keeps?.(value) ?? true;
    await sql(`CLOSE ${GUARD}`).catch((error: unknown) => {
      // A function may catch a failed statement and refuse, which leaves its transaction aborted.
      if (isKept || !causesOf(error).some(({ code }) => code === '25P02')) throw error;
    });
    return { value, isKept };
  } catch (error) {
    // A COMMIT fails on the setting, and after a ROLLBACK the cursor is missing.
    const isGuard = causesOf(error).some(
      ({ code, message }) => (code === '42704' || code === '34000') && String(message).includes(GUARD),
    );
    throw isGuard ? new ProvisionerMistake(ENDED_EARLY, { cause: error }) : error;
  }
}

export function onPool<Db>(pool: Pool<Db & Connection>, timeoutMs: number): Transact<Db> {
  // A pool replaces an idle connection that is lost. Unheard, its error event would first end the process.
  if (pool.listenerCount?.('error') === 0) pool.on?.('error', () => undefined);

  return async (signal, work, keeps) => {
    const db = await pool.connect();
    const sql: Sql = async (text, values) => (await db.query(text, values)).rows;
    let held = true;
    const release = (destroy: boolean) => {
      if (held) db.release(destroy);
      held = false;
    };
    // Closing the connection rolls back, even while `work` hangs.
    const discard = () => release(true);
    db.on('error', discard);
    signal?.addEventListener('abort', discard);
    try {
      signal?.throwIfAborted();
      await db.query(`BEGIN ISOLATION LEVEL READ COMMITTED;
        SET LOCAL statement_timeout = ${timeoutMs};
        SET LOCAL idle_in_transaction_session_timeout = ${timeoutMs}`);
      const { value, isKept } = await guarded(sql, () => work(db, sql), keeps);
      await db.query(isKept ? 'COMMIT' : 'ROLLBACK');
      return value;
    } catch (error) {
      await db.query('ROLLBACK').catch(discard);
      throw error;
    } finally {
      signal?.removeEventListener('abort', discard);
      release(false);
      db.off('error', discard);
    }
  };
}

/** The only way to have an ORM roll back is to throw. */
const NOT_KEPT = new Error('The provisioner refused');

/** A function that outlasts the signal is waited for: Drizzle would run its further statements outside the transaction. */
export function throughOrm<Db>(transaction: OrmTransaction<Db>, timeoutMs: number): Transact<Db> {
  return async <Value>(
    signal: AbortSignal | undefined,
    work: (db: Db, sql: Sql) => Promise<Value>,
    keeps?: (value: Value) => boolean,
  ) => {
    let result: { value: Value; isKept: boolean } | undefined;
    try {
      await transaction(async (db) => {
        const sql = sqlOf(db);
        await sql(`SET LOCAL statement_timeout = ${timeoutMs}`);
        signal?.throwIfAborted();
        result = await guarded(sql, () => work(db, sql), keeps);
        signal?.throwIfAborted();
        if (!result.isKept) throw NOT_KEPT;
      });
    } catch (error) {
      if (result?.isKept !== false) throw error;
    }
    if (result) return result.value;
    throw new ProvisionerMistake('`transaction` must run its argument, and return the promise of the commit');
  };
}

/** TypeORM's transaction has `query`, and Drizzle's `execute`. Both take plain text, but not parameters alike. */
function sqlOf(db: unknown): Sql {
  const { query, execute } = (db ?? {}) as Partial<Record<string, unknown>>;
  const run = [query, execute].find((method) => typeof method === 'function');
  if (!run)
    throw new ProvisionerMistake(
      '`transaction` must pass on an object with `query(text)` or `execute(text)`',
    );
  return async (text, values = []) => {
    const filled = text.replace(/\$(\d)/g, (_, place: string) => literal(values[Number(place) - 1] ?? null));
    const result: unknown = await run.call(db, filled);
    return Array.isArray(result) ? (result as unknown[]) : (result as { rows: unknown[] }).rows;
  };
}

/** In hexadecimal, so that no text needs escaping, whatever the server's settings. */
const literal = (value: string | null) =>
  value === null ? 'NULL' : `convert_from(decode('${Buffer.from(value).toString('hex')}', 'hex'), 'UTF8')`;
