import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import pg from 'pg';
import { Fault, serverErrorOf } from '../telemetry/fault.ts';
import { Database, type Session, type Sql, type Transaction } from './database.ts';

const MIGRATIONS = fileURLToPath(new URL('../../infra/migrations', import.meta.url));

/** Live writes queue behind a statement that waits for a table, so it soon steps back, and tries again later. */
const LOCK_TIMEOUT_MS = 200;
const RETRY_MS = 500;
/**
 * How long to wait for a locked table, or for another process that is migrating. It allows for an index on a very large
 * table.
 */
const PATIENCE_MINUTES = 30;
/** lock_not_available and deadlock_detected. */
const WORTH_RETRYING = ['55P03', '40P01'];
const LOCK = `hashtext('dibs.migrations'), 0`;

const CONCURRENTLY = /(?<=\bINDEX) CONCURRENTLY\b/g;
const STATEMENT = /(?:\$\$.*?\$\$|'[^']*'|[^;])+/gs;

const ADVICE: Record<string, string> = {
  '42P07': 'If the database has tables of its own, set DIBS_SCHEMA to give Dibs a schema.',
  '42501':
    'Set DIBS_SCHEMA to a schema that this role owns, or run "dibs migrate" as a role that may do this.',
  '3F000': 'Set DIBS_SCHEMA to a schema that this role owns.',
  '25006': 'DATABASE_URL must lead to the primary.',
};

interface Migration {
  name: string;
  text: string;
}

export interface MigrateOptions {
  schema?: string;
  /** Hears what the migration is waiting for, once for each wait. */
  onWait?: (message: string) => void;
  folder?: string;
}

/** Applies what is missing, and returns its names. Processes that start together take turns. */
export async function migrate(databaseUrl: string, options: MigrateOptions = {}): Promise<string[]> {
  const db = new Database(databaseUrl, { schema: options.schema, bulk: true });
  try {
    return await new Migrator(db, options).apply(await readMigrations(options.folder ?? MIGRATIONS));
  } catch (error) {
    // These statements hold no values, so the server's own words are safe to show.
    const { code = '', message } = serverErrorOf(error) ?? {};
    if (!message) throw error;
    throw new Fault(`The database cannot be migrated: ${message}. ${ADVICE[code] ?? ''}`.trim());
  } finally {
    await db.close();
  }
}

async function readMigrations(folder: string): Promise<Migration[]> {
  const files = (await readdir(folder)).filter((file) => file.endsWith('.sql')).sort();
  const read = async (file: string) =>
    (await readFile(join(folder, file), 'utf8')).replace(/(^|\s)--.*/g, '');
  return Promise.all(files.map(async (file) => ({ name: file.slice(0, -4), text: await read(file) })));
}

class Migrator {
  private readonly ledger: string;

  constructor(
    private readonly db: Database,
    private readonly options: MigrateOptions,
  ) {
    this.ledger = `${pg.escapeIdentifier(options.schema ?? 'public')}.dibs_migrations`;
  }

  /** Ignores applied migrations that it does not know, because an older release must still start on a newer schema. */
  async apply(all: Migration[]): Promise<string[]> {
    if ((await this.findApplied(this.db)).length === 0 && (await this.install(all))) {
      return all.map(({ name }) => name);
    }
    if (!(await exists(this.db, 'key_types'))) {
      throw new Fault(`${this.ledger} belongs to a Dibs in another schema. Set DIBS_SCHEMA to this one's.`);
    }
    const before = await this.findApplied(this.db);
    const applied = [];
    for (const migration of all.filter(({ name }) => !before.includes(name))) {
      const isMine = migration.text.match(CONCURRENTLY)
        ? await this.db.session((session) => this.applyInSteps(session, migration))
        : await this.applyAtOnce(migration);
      if (isMine) applied.push(migration.name);
    }
    return applied;
  }

  /** Nobody uses a new schema yet, so it is made in one transaction, which any pooler allows. */
  private install(all: Migration[]): Promise<boolean> {
    const { schema } = this.options;
    return this.underLock(async (tx) => {
      if ((await this.findApplied(tx)).length > 0) return false;
      // IF NOT EXISTS would ask for the right to create schemas, even where this one exists.
      if (schema && (await tx.query('SELECT FROM pg_namespace WHERE nspname = $1', [schema])).length === 0) {
        await tx.query(`CREATE SCHEMA ${pg.escapeIdentifier(schema)}`);
      }
      await tx.query(
        `CREATE TABLE IF NOT EXISTS ${this.ledger} (
           id serial PRIMARY KEY, name varchar(255) NOT NULL, run_on timestamp NOT NULL)`,
      );
      for (const { name, text } of all) await this.run(tx, name, text.replace(CONCURRENTLY, ''));
      return true;
    });
  }

  private applyAtOnce({ name, text }: Migration): Promise<boolean> {
    return this.underLock(async (tx) => {
      if ((await this.findApplied(tx)).includes(name)) return false;
      await this.run(tx, name, text);
      return true;
    });
  }

  /** An index is built concurrently outside any transaction. If this is cut short, all of the file runs again. */
  private async applyInSteps(session: Session, { name, text }: Migration): Promise<boolean> {
    await this.patiently(() => takeLock(session, 'pg_try_advisory_lock'));
    const isMissing = !(await this.findApplied(session)).includes(name);
    if (isMissing) {
      for (const statement of text.trim().match(STATEMENT) ?? []) {
        if (statement.match(CONCURRENTLY)) await this.runConcurrently(session, statement);
        else await this.briefly(session, (tx) => tx.query(statement));
      }
      await this.record(session, name);
    }
    await session.query(`SELECT pg_advisory_unlock(${LOCK})`);
    return isMissing;
  }

  /** A concurrent index build waits for every older transaction, but keeps no write waiting. */
  private async runConcurrently(session: Session, statement: string): Promise<void> {
    this.options.onWait?.('The migration is changing an index, once older transactions have ended.');
    await session.query(`SET lock_timeout = '${PATIENCE_MINUTES}min'`);
    // A build that was cut short leaves an invalid index, which IF NOT EXISTS would take for a finished one.
    const index = /CONCURRENTLY\s+IF NOT EXISTS\s+(\w+)/.exec(statement)?.[1];
    const invalid = 'SELECT FROM pg_index WHERE indexrelid = to_regclass($1) AND NOT indisvalid';
    if (index && (await session.query(invalid, [index])).length > 0) {
      await session.query(`DROP INDEX CONCURRENTLY ${index}`);
    }
    await session.query(statement);
  }

  private underLock<T>(work: (tx: Transaction) => Promise<T>): Promise<T> {
    return this.briefly(this.db, async (tx) => {
      await takeLock(tx, 'pg_try_advisory_xact_lock');
      return work(tx);
    });
  }

  private briefly<T>(on: Session, work: (tx: Transaction) => Promise<T>): Promise<T> {
    return this.patiently(() =>
      on.transaction(async (tx) => {
        await tx.query(`SET LOCAL lock_timeout = ${LOCK_TIMEOUT_MS}`);
        return work(tx);
      }),
    );
  }

  private async patiently<T>(attempt: () => Promise<T>): Promise<T> {
    const deadline = Date.now() + PATIENCE_MINUTES * 60_000;
    for (let isFirst = true; ; isFirst = false) {
      try {
        return await attempt();
      } catch (error) {
        const isLocked = WORTH_RETRYING.includes(serverErrorOf(error)?.code ?? '');
        if (!isLocked && !(error instanceof LockIsTaken)) throw error;
        const obstacle = isLocked
          ? 'a transaction that holds one of its tables'
          : 'another process to migrate';
        if (Date.now() > deadline) {
          throw new Fault(`The migration waited ${PATIENCE_MINUTES} minutes for ${obstacle}, and gave up.`);
        }
        if (isFirst) this.options.onWait?.(`The migration is waiting for ${obstacle}.`);
        await sleep(RETRY_MS);
      }
    }
  }

  private async findApplied(sql: Sql): Promise<string[]> {
    if (!(await exists(sql, this.ledger))) return [];
    return (await sql.query<{ name: string }>(`SELECT name FROM ${this.ledger}`)).map(({ name }) => name);
  }

  private async run(tx: Transaction, name: string, text: string): Promise<void> {
    await tx.query(text);
    await this.record(tx, name);
  }

  private async record(sql: Sql, name: string): Promise<void> {
    await sql.query(`INSERT INTO ${this.ledger} (name, run_on) VALUES ($1, now())`, [name]);
  }
}

class LockIsTaken extends Error {}

/**
 * Tries the lock without waiting. A concurrent index build waits for every running statement, so it would deadlock with
 * a process that waited here.
 */
async function takeLock(sql: Sql, lock: 'pg_try_advisory_lock' | 'pg_try_advisory_xact_lock'): Promise<void> {
  if ((await sql.query(`SELECT WHERE ${lock}(${LOCK})`)).length === 0) throw new LockIsTaken();
}

async function exists(sql: Sql, table: string): Promise<boolean> {
  // `to_regclass` alone could answer from this session's cache. Reading pg_class refreshes that, and so finds a table
  // that another session has just made.
  return (await sql.query('SELECT FROM pg_class WHERE oid = to_regclass($1)', [table])).length > 0;
}
