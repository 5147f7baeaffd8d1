import type { Account, HeldKey } from '../model/account.ts';
import type { KeyRef } from '../model/key.ts';
import { groupKeys } from '../model/slots.ts';
import type { Sql, Transaction } from './database.ts';

interface StoredAccount {
  state: 'open' | 'closed' | 'erased';
  /** Its place in the order of creation. */
  seq: string;
  account: Account;
}

export type AccountRow = Omit<StoredAccount, 'account'> &
  Omit<Account, 'keys' | 'refs' | 'createdAt' | 'updatedAt'> & {
    keys: [type: string, key: HeldKey][];
    refs: Account['refs'] | null;
    created_at: Date;
    updated_at: Date;
  };

export const SELECT_ACCOUNTS = `
  SELECT state, seq, id, scope,
    (SELECT coalesce(json_agg(json_build_array(
       coalesce(slot, type), json_build_object('value', value, 'normalized', key, 'verified', verified))
       ORDER BY place), '[]')
     FROM claims WHERE account_id = accounts.id AND claims.state = 'owned') AS keys,
    data, refs, version, created_at, updated_at
  FROM accounts`;

export function toStoredAccount({
  state,
  seq,
  refs,
  created_at,
  updated_at,
  ...fields
}: AccountRow): StoredAccount {
  return {
    state,
    seq,
    account: {
      ...fields,
      keys: groupKeys(fields.keys),
      ...(refs && { refs }),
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

export async function findOwner(sql: Sql, { type, scope, key }: KeyRef): Promise<Account | undefined> {
  const where = `id = (SELECT account_id FROM claims
                       WHERE type = $1 AND claims.scope = $2 AND key = $3 AND claims.state = 'owned')`;
  return (await select(sql, where, [type, scope, key]))[0]?.account;
}

export async function findVersion(sql: Sql, id: string): Promise<number | undefined> {
  const [row] = await sql.query<{ version: number }>('SELECT version FROM accounts WHERE id = $1', [id]);
  return row?.version;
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

/** Leaves it open. False unless it was in the given state, at the version before this one. */
export async function updateAccount(
  tx: Transaction,
  account: Account,
  from: 'open' | 'closed',
): Promise<boolean> {
  const updated = await tx.query(
    `UPDATE accounts SET data = $2, version = $3, updated_at = $4, refs = $5, scope = $6, state = 'open'
     WHERE id = $1 AND state = $7 AND version = $3 - 1 RETURNING id`,
    [
      account.id,
      JSON.stringify(account.data),
      account.version,
      account.updatedAt,
      account.refs,
      account.scope,
      from,
    ],
  );
  return updated.length === 1;
}

/** False if it was closed already. */
export async function markClosed(tx: Transaction, id: string): Promise<boolean> {
  const closed = await tx.query(
    `UPDATE accounts SET state = 'closed', version = version + 1, updated_at = now()
     WHERE id = $1 AND state = 'open' RETURNING id`,
    [id],
  );
  return closed.length === 1;
}

/** A trigger removes its refs, and its place in the history of keys. */
export async function markErased(tx: Transaction, id: string): Promise<void> {
  await tx.query(
    `UPDATE accounts SET state = 'erased', scope = NULL, data = '{}', version = version + 1, updated_at = now()
     WHERE id = $1 AND state = 'closed'`,
    [id],
  );
}
