// What a comparison looks up about a page of users. Each look-up is a LATERAL subquery, and so an index probe.
import type { Comparison } from '../model/comparison.ts';
import type { ComparedAccount } from '../model/situations.ts';
import { SELECT_ACCOUNTS, toStoredAccount, type AccountRow } from './accounts.ts';
import type { Sql } from './database.ts';

/** Maps each text in `wanted` to the account that meets `where`. An open account is preferred to a closed one. */
async function findCompared(
  sql: Sql,
  { provisioner, createdAt }: Comparison,
  wanted: string[],
  where: string,
) {
  if (wanted.length === 0) return new Map<string, ComparedAccount>();
  const rows = await sql.query<AccountRow & Pick<ComparedAccount, 'link' | 'isBusy'> & { wanted: string }>(
    `SELECT wanted, found.*, link.link,
       updated_at > $3 OR coalesce(link.is_busy, false)
         OR (SELECT true FROM operations WHERE account_id = found.id AND finished_at IS NULL) IS NOT NULL AS "isBusy"
     FROM unnest($2::text[]) AS wanted,
       LATERAL (${SELECT_ACCOUNTS} WHERE ${where} ORDER BY state <> 'open' LIMIT 1) AS found
       LEFT JOIN LATERAL (
         SELECT json_build_object('holds', holds, 'ref', ref) AS link, state = 'behind' OR since > $3 AS is_busy
         FROM provisioner_links WHERE account_id = found.id AND provisioner = $1 LIMIT 1) AS link ON true`,
    [provisioner, wanted, createdAt],
  );
  return new Map(
    rows.map((row) => {
      const { wanted, state, link, isBusy } = row;
      return [wanted, { state, account: toStoredAccount(row).account, link, isBusy }];
    }),
  );
}

export const findByRefs = (
  sql: Sql,
  comparison: Comparison,
  refs: string[],
): Promise<Map<string, ComparedAccount>> =>
  findCompared(sql, comparison, refs, 'refs @> jsonb_build_object($1::text, wanted)');

export const findByIds = (
  sql: Sql,
  comparison: Comparison,
  ids: string[],
): Promise<Map<string, ComparedAccount>> => findCompared(sql, comparison, ids, 'id = wanted');

/**
 * Reads the next page of open accounts, and returns those that no listed user may belong to. `last` is null after the
 * last page.
 */
export async function findUnseenAccounts(sql: Sql, id: string, afterSeq: string, limit: number) {
  const [row] = await sql.query<{ last: string | null; ids: string[] | null }>(
    `SELECT max(seq) AS last, array_agg(id) FILTER (
       WHERE (SELECT true FROM compared_users WHERE comparison_id = $1 AND account_id = page.id LIMIT 1) IS NULL) AS ids
     FROM (SELECT id, seq FROM accounts WHERE state = 'open' AND seq > $2 ORDER BY seq LIMIT $3) AS page`,
    [id, afterSeq, limit],
  );
  return { last: row?.last ?? null, ids: row?.ids ?? [] };
}

/** What Dibs has on record of the making of one user. */
export interface Origin {
  accountId: string | null;
  hasFailed: boolean;
  isBusy: boolean;
}

const OPERATION_ID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;

/**
 * Returns an origin for each user, in their order. If a user names no operation, the operations on its account are used
 * instead.
 */
export function findOrigins(
  sql: Sql,
  since: Date,
  users: { accountId?: string; operationId?: string }[],
): Promise<Origin[]> {
  const recently = '(finished_at IS NULL OR finished_at > $3)';
  return sql.query<Origin>(
    `SELECT coalesce(account, (SELECT account_id FROM operations WHERE id = operation AND state <> 'failed')) AS "accountId",
       coalesce(CASE WHEN operation IS NOT NULL
         THEN (SELECT true FROM events WHERE type = 'operation.failed' AND data->>'operationId' = operation::text LIMIT 1)
         ELSE (SELECT bool_or(type = 'operation.failed') FROM events WHERE (data->>'accountId') COLLATE "C" = account)
       END, false) AS "hasFailed",
       coalesce((SELECT true FROM operations WHERE id = operation AND ${recently}),
         (SELECT bool_or(${recently}) FROM operations WHERE account_id = account), false) AS "isBusy"
     FROM unnest($1::text[], $2::uuid[]) WITH ORDINALITY AS given (account, operation, place) ORDER BY place`,
    [
      users.map(({ accountId }) => accountId ?? null),
      // SCIM's externalId may hold anything in a user that Dibs did not make.
      users.map(({ operationId = '' }) => (OPERATION_ID.test(operationId) ? operationId : null)),
      since,
    ],
  );
}

export async function hasOwnedAll(sql: Sql, accountId: string, digests: string[]): Promise<boolean> {
  const query =
    'SELECT DISTINCT key_digest FROM former_owners WHERE account_id = $1 AND key_digest = ANY($2)';
  return digests.length > 0 && (await sql.query(query, [accountId, digests])).length === digests.length;
}
