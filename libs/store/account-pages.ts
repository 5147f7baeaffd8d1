import type { Account } from '../model/account.ts';
import { SELECT_ACCOUNTS, toStoredAccount, type AccountRow } from './accounts.ts';
import type { Sql, Transaction } from './database.ts';

/** A page is built in memory, several times over, and an imported account may have a megabyte of data. */
export const MAX_PAGE_BYTES = 4 * 1024 * 1024;

/** Unicode will never assign this character, so no key has it, and it sorts after every character that a key can have. */
const LAST_CHARACTER = '\u{10ffff}';

export interface AccountFilter {
  scope?: string;
  /** The keys of one set that begin with `prefix`. Their `scope` is empty unless the set is scoped. */
  keys?: { set: string; scope: string; prefix: string };
}

export interface AccountPage {
  items: Account[];
  /** Where the next page begins. Null on the last. */
  next: string | null;
}

/** Finds the account after `page.cursor` in one index. Its own values are numbered from $3. */
function selectNext({ scope, keys }: AccountFilter): [query: string, ...values: unknown[]] {
  if (keys) {
    // An account with several matching keys is listed once, at its first. `key || ''` makes PostgreSQL look those up by
    // account, not by key.
    const query = `SELECT account_id, key FROM claims AS found
      WHERE type = $3 AND scope = $4 AND key >= $5 AND key < $6 AND key > page.cursor AND state = 'owned'
        AND (SELECT state = 'open' AND ($7::text IS NULL OR scope = $7) FROM accounts WHERE id = found.account_id)
        AND key = (SELECT min(key || '') FROM claims
                   WHERE account_id = found.account_id AND type = $3 AND state = 'owned' AND key || '' >= $5)
      ORDER BY key`;
    return [query, keys.set, keys.scope, keys.prefix, keys.prefix + LAST_CHARACTER, scope];
  }
  if (scope !== undefined) {
    // With `scope = $3`, the planner may walk all accounts in order, in search of the next one of this scope.
    const query = `SELECT id, seq::text FROM accounts WHERE state = 'open' AND scope IS NOT NULL
        AND (scope COLLATE "C", seq) > ($3, page.cursor::bigint) AND scope COLLATE "C" <= $3
      ORDER BY scope COLLATE "C", accounts.seq`;
    return [query, scope];
  }
  return [
    `SELECT id, seq::text FROM accounts WHERE state = 'open' AND seq > page.cursor::bigint ORDER BY accounts.seq`,
  ];
}

/** Open accounts, oldest first, or in the order of `filter.keys`. A page of large ones ends before its limit. */
export async function listAccounts(
  sql: Sql,
  { after, limit }: { after?: string; limit: number },
  filter: AccountFilter = {},
): Promise<AccountPage> {
  const [next, ...values] = selectNext(filter);
  // The query takes one account at a time, up to the first that no longer fits. That extra row shows that there is a
  // next page.
  const rows = await sql.query<AccountRow & { cursor: string; fits: boolean }>(
    `WITH RECURSIVE page (account_id, cursor, count, bytes, fits) AS (
       SELECT '' COLLATE "C", $1::text COLLATE "C", 0, 0, true
       UNION ALL
       SELECT next.*, count + 1, bytes + (SELECT octet_length(data::text) FROM accounts WHERE id = next.id),
         count < $2 AND bytes < ${MAX_PAGE_BYTES}
       FROM page, LATERAL (${next} LIMIT 1) AS next (id, cursor) WHERE fits)
     SELECT listed.*, cursor, fits FROM page, LATERAL (${SELECT_ACCOUNTS} WHERE id = page.account_id LIMIT 1) AS listed
     WHERE count > 0 ORDER BY count`,
    [after ?? (filter.keys ? '' : '0'), limit, ...values],
  );
  const found = rows.map(({ cursor, fits, ...row }) => ({ cursor, fits, ...toStoredAccount(row) }));
  const page = found.filter(({ fits }) => fits);
  const last = page.length < found.length ? page.at(-1) : undefined;
  return { items: page.map(({ account }) => account), next: last?.cursor ?? null };
}

/** Makes every later statement see the same moment. It must be the transaction's first. */
export async function beginSnapshot(tx: Transaction): Promise<void> {
  await tx.query('SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY');
}

export async function isAnySuspended(sql: Sql): Promise<boolean> {
  return (await sql.query(`SELECT FROM accounts WHERE suspended AND state = 'open' LIMIT 1`)).length > 0;
}

/** The types of which some account owns a key, and whether one owns several. */
export async function findOwnedTypes(sql: Sql): Promise<Map<string, { several: boolean }>> {
  const rows = await sql.query<{ type: string; several: boolean }>(
    `SELECT coalesce(slot, type) AS type, max(place) > 0 AS several FROM claims WHERE state = 'owned' GROUP BY 1`,
  );
  return new Map(rows.map(({ type, several }) => [type, { several }]));
}
