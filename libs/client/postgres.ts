import { assertNoMistake, type WellSpelt } from './mistake.ts';
import { createTable, lockRecord, saveRecord, type Recorded } from './postgres-records.ts';
import type {
  Account,
  ListedUser,
  ProvisionCall,
  ProvisionResult,
  UserPage,
  Violation,
} from './resources.ts';
import { causesOf, DEFAULT_TIMEOUT_MS, onPool, throughOrm } from './transaction.ts';
import type { Connection, OrmTransaction, Pool, Sql, Transact } from './transaction.ts';
import type { AnyName, Typed } from './typed.ts';

/** What each function is told. In the undo of an update, `account` and `previous` have changed places. */
export interface AccountWrite<Config = unknown> extends Omit<
  ProvisionCall,
  'action' | 'account' | 'previous' | 'secrets'
> {
  account: Typed<Account, Config>;
  previous?: Typed<Account, Config>;
  secrets?: Typed<ProvisionCall, Config>['secrets'];
  /** The ref that an earlier write of this account returned. */
  ref?: string;
}

/** May return a `ProvisionResult`. Any other result means "done", unless it is plainly a mistake. */
type Write<Db, Config, Result = unknown> = (
  db: Db,
  write: AccountWrite<Config>,
) => Result & WellSpelt<Result>;

type Found = ListedUser | null | undefined;

interface Functions<Db, Config = unknown, Created = unknown, Updated = unknown> {
  /** The entry's name in Dibs's configuration. It keeps apart the records of provisioners that share a database. */
  name: string;
  create: Write<Db, Config, Created>;
  update: Write<Db, Config, Updated>;
  delete: Write<Db, Config>;
  /** For `dibs sync`. */
  list?: (db: Db, page: { after?: string }) => UserPage | Promise<UserPage>;
  /** The user with this ref, if there is one. */
  find?: (db: Db, user: { ref: string }) => Found | Promise<Found>;
  /** How long a statement may take. Set it to the entry's `timeout`, if that has one. */
  timeoutMs?: number;
}

export interface PostgresProvisionerOptions<Db extends Connection> extends Functions<Db> {
  pool: Pool<Db>;
}

export interface OrmProvisionerOptions<Db> extends Functions<Db> {
  /** For an ORM that must own the transaction: `(work) => dataSource.transaction(work)`. */
  transaction: OrmTransaction<Db>;
}

type Database<Db> =
  { pool: Pool<Db & Connection>; transaction?: never } | { transaction: OrmTransaction<Db>; pool?: never };

type Options<Db> = Functions<Db> & Database<Db>;

interface Context {
  signal?: AbortSignal;
}

/** An entry for `provision`. */
export interface PostgresProvisioner {
  name: string;
  handle: (call: ProvisionCall, context?: Context) => Promise<ProvisionResult>;
  list?: (page: Context & { after?: string }) => Promise<UserPage>;
  find?: (user: Context & { ref: string }) => Promise<Found>;
}

const TOO_LATE: Violation = { field: 'keys', code: 'undone', message: 'This operation was undone.' };

/**
 * Keeps accounts in your own PostgreSQL. Each function runs in one transaction with the record of its call, so a repeat
 * does nothing, and neither does a call that arrives after its undo.
 */
export function postgresProvisioner<
  Db,
  Config = unknown,
  Name extends string = string,
  Created = unknown,
  Updated = unknown,
>(
  options: Functions<Db, Config, Created, Updated> & Database<Db> & { name: Name },
): Omit<PostgresProvisioner, 'name'> & { name: Name | AnyName };

export function postgresProvisioner<Db>(options: Options<Db>): PostgresProvisioner {
  const { name, list, find } = options;
  const transact = readOptions(options);
  let hasTable = false;

  async function apply(db: Db, sql: Sql, { action, ...call }: ProvisionCall): Promise<ProvisionResult> {
    const recorded = await lockRecord(sql, name, call.operationId);
    const write = { ...call, ref: recorded.ref ?? call.account.refs?.[name] };
    const isDone = recorded.state === 'done' || recorded.state === 'missing';
    const save = (state: Recorded['state'], ref?: string) =>
      saveRecord(sql, name, call.operationId, { state, ref: ref ?? null });
    if (action === 'undo') {
      const { ref, ...result } = isDone ? readResult(await undo(db, write)) : {};
      if (!result.refusal) await save('undone');
      return result;
    }
    if (recorded.state === 'undone') return { refusal: [TOO_LATE] };
    if (isDone) return readResult({ ref: recorded.ref, missing: recorded.state === 'missing' });
    const result = readResult(await options[action](db, write));
    if (!result.refusal) await save(result.missing ? 'missing' : 'done', result.ref);
    return result;
  }

  function undo(db: Db, { account, previous, ...write }: AccountWrite) {
    return previous
      ? options.update(db, { ...write, account: previous, previous: account })
      : options.delete(db, { ...write, account, erase: !write.restores });
  }

  async function handle(call: ProvisionCall, { signal }: Context = {}): Promise<ProvisionResult> {
    if (!hasTable) await transact(signal, (_, sql) => createTable(sql));
    hasTable = true;
    try {
      const isAccepted = (result: ProvisionResult) => !result.refusal;
      return await transact(signal, (db, sql) => apply(db, sql, call), isAccepted);
    } catch (error) {
      const mayRefuse = call.action === 'create' || call.action === 'update';
      const violation = mayRefuse ? violationOf(error, call.account) : undefined;
      if (violation) return { refusal: [violation] };
      throw error;
    }
  }

  const entry: PostgresProvisioner = { name, handle };
  if (list) entry.list = ({ after, signal }) => transact(signal, async (db) => list(db, { after }));
  if (find) entry.find = ({ ref, signal }) => transact(signal, async (db) => find(db, { ref }));
  return entry;
}

function readOptions<Db>(options: Options<Db>): Transact<Db> {
  const { name, pool, transaction, timeoutMs = DEFAULT_TIMEOUT_MS } = options;
  const needs = (what: string) => new TypeError(`postgresProvisioner needs ${what}.`);
  const optional = (['list', 'find', 'transaction'] as const).filter((part) => options[part] !== undefined);
  for (const part of ['create', 'update', 'delete', ...optional] as const) {
    if (typeof options[part] !== 'function') throw needs(`a function, ${part}`);
  }
  if (!name) throw needs('a name');
  if (!Number.isInteger(timeoutMs) || timeoutMs < 1) throw needs('a whole number above 0 as timeoutMs');
  if (!pool === !transaction) throw needs('either pool or transaction');
  return pool ? onPool(pool, timeoutMs) : throughOrm(transaction, timeoutMs);
}

function readResult(result: unknown): ProvisionResult {
  assertNoMistake(result);
  const { ref, refusal, missing } = (result ?? {}) as Omit<ProvisionResult, 'ref'> & {
    ref?: string | number | null;
  };
  return refusal ? { refusal } : { ref: ref?.toString(), ...(missing === true && { missing }) };
}

/** SQLSTATE classes 22 and 23: the data does not fit, and never will. The server's message would quote it. */
function violationOf(error: unknown, account: Account): Violation | undefined {
  const cause = causesOf(error).find(({ code }) => typeof code === 'string' && /^2[23]...$/.test(code));
  if (!cause) return undefined;
  const { code, constraint, column, detail } = cause as Partial<Record<string, string>>;
  // TypeORM names a constraint by a hash, so its columns are only in the detail: "Key (email)=(…) already exists."
  const columns = /^[^(]*\((.*?)\)=\(/.exec(detail ?? '')?.[1];
  const typeIn = (text = '') => {
    const words = `_${text}_`.toLowerCase().replace(/[^\w-]/g, '_');
    return Object.keys(account.keys).find((one) => words.includes(`_${one.toLowerCase()}_`));
  };
  const type = typeIn(column ?? constraint) ?? typeIn(columns);
  const field = type ? `keys.${type}` : 'keys';
  return code === '23505'
    ? { field, code: 'taken', message: 'This is already taken.' }
    : { field, code: 'invalid', message: 'This is missing, or cannot be stored.' };
}
