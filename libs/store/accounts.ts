import { groupKeys } from '../model/account-keys.ts';
import type { Account } from '../model/account.ts';
import type { HeldKey, KeyRef } from '../model/key.ts';
import type { Sql, Transaction } from './database.ts';

interface StoredAccount {
  state: 'open' | 'closed' | 'erased';
  /** Its place in the order of creation. */
  seq: string;
  account: Account;
}

export type AccountRow = Omit<StoredAccount, 'account'> &
  Omit<Account, 'keys' | 'refs' | 'closesAt' | 'createdAt' | 'updatedAt'> & {
    keys: [type: string, key: HeldKey][];
    refs: Account['refs'] | null;
    closes_at: Date | null;
    created_at: Date;
    updated_at: Date;
  };

export const SELECT_ACCOUNTS = `
  SELECT state, seq, id, scope,
    (SELECT coalesce(json_agg(json_build_array(
       coalesce(slot, type), json_build_object('value', value, 'normalized', key, 'verified', verified))
       ORDER BY place), '[]')
     FROM claims WHERE account_id = accounts.id AND claims.state = 'owned') AS keys,
    data, refs, suspended, closes_at, version, created_at, updated_at
  FROM accounts`;

export function toStoredAccount(row: AccountRow): StoredAccount {
  const { state, seq, id, scope, keys, data, version, refs, suspended, closes_at, created_at, updated_at } =
    row;
  return {
    state,
    seq,
    account: {
      id,
      scope,
      keys: groupKeys(keys),
      data,
      version,
      ...(refs && { refs }),
      ...(suspended && { suspended }),
      ...(closes_at && state === 'open' && { closesAt: closes_at.toISOString() }),
      createdAt: created_at.toISOString(),
      updatedAt: updated_at.toISOString(),
    },
  };
}

async function select(sql: Sql, where: string, values: unknown[]): Promise<StoredAccount[]> {
  return (await sql.query<AccountRow>(`${SELECT_ACCOUNTS} WHERE ${where}`, values)).map(toStoredAccount);
}

/** Finds closed and erased accounts too. */
export async function findAccount(sql: Sql, id: string): Promise<StoredAccount | undefined> {
  return (await select(sql, 'id = $1', [id]))[0];
}

export async function findOpenAccount(sql: Sql, id: string): Promise<Account | undefined> {
  const found = await findAccount(sql, id);
  return found?.state === 'open' ? found.account : undefined;
}

export async function findOwner(sql: Sql, { set, scope, key }: KeyRef): Promise<Account | undefined> {
  const where = `id = (SELECT account_id FROM claims
                       WHERE type = $1 AND claims.scope = $2 AND key = $3 AND claims.state = 'owned')`;
  return (await select(sql, where, [set, scope, key]))[0]?.account;
}

export async function findVersion(sql: Sql, id: string): Promise<number | undefined> {
  const [row] = await sql.query<{ version: number }>('SELECT version FROM accounts WHERE id = $1', [id]);
  return row?.version;
}

/** Reads the version under a lock, so that no suspension can commit between this read and the end of the transaction. */
export async function lockVersion(tx: Transaction, id: string): Promise<number | undefined> {
  const [row] = await tx.query<{ version: number }>('SELECT version FROM accounts WHERE id = $1 FOR SHARE', [
    id,
  ]);
  return row?.version;
}

export interface AccountHead {
  state: StoredAccount['state'];
  refs: Account['refs'];
}

export async function lockAccount(tx: Transaction, id: string): Promise<AccountHead | undefined> {
  const query = 'SELECT state, refs FROM accounts WHERE id = $1 FOR NO KEY UPDATE';
  const [row] = await tx.query<Pick<AccountRow, 'state' | 'refs'>>(query, [id]);
  return row && { state: row.state, refs: row.refs ?? undefined };
}

/** False if the id is in use. */
export async function insertAccount(tx: Transaction, account: Account): Promise<boolean> {
  const inserted = await tx.query(
    `INSERT INTO accounts (id, scope, data, created_at, updated_at, refs) VALUES ($1, $2, $3, $4, $4, $5)
     ON CONFLICT (id) DO NOTHING RETURNING id`,
    [account.id, account.scope, JSON.stringify(account.data), account.createdAt, account.refs],
  );
  return inserted.length === 1;
}

/**
 * Writes the account's next version and makes it open, without touching its refs or its suspension. Returns false
 * unless the stored account is in the state `from`, at the version before.
 */
export async function updateAccount(
  tx: Transaction,
  account: Account,
  from: 'open' | 'closed',
): Promise<boolean> {
  const updated = await tx.query(
    `UPDATE accounts SET data = $2, version = $3, updated_at = $4, scope = $5, state = 'open',
       closes_at = CASE WHEN state = 'open' THEN closes_at END
     WHERE id = $1 AND state = $6 AND version = $3 - 1 RETURNING id`,
    [account.id, JSON.stringify(account.data), account.version, account.updatedAt, account.scope, from],
  );
  return updated.length === 1;
}

/**
 * Returns false if the account was closed already. If an erasure is planned for the end of a grace period, its date
 * stays.
 */
export async function markClosed(tx: Transaction, id: string): Promise<boolean> {
  const closed = await tx.query(
    `UPDATE accounts SET state = 'closed', version = version + 1, updated_at = now(),
       closes_at = CASE WHEN closure->>'erase' = 'true' THEN closes_at END
     WHERE id = $1 AND state = 'open' RETURNING id`,
    [id],
  );
  return closed.length === 1;
}

/** A trigger removes its refs, and its place in the history of keys. */
export async function markErased(tx: Transaction, id: string): Promise<void> {
  await tx.query(
    `UPDATE accounts SET state = 'erased', scope = NULL, data = '{}', closes_at = NULL, closure = NULL,
       version = version + 1, updated_at = now()
     WHERE id = $1 AND state = 'closed'`,
    [id],
  );
}
