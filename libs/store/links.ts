// Whoever changes an account's links holds the lock on that account. Only a turn is taken without it.
import { LINK_STATES, type Link, type LinkState } from '../model/link.ts';
import type { Sql, Transaction } from './database.ts';

const msUntil = (time: string) => `extract(epoch FROM ${time} - now())::float * 1000`;
const inMs = (ms: string) => `now() + ${ms} * interval '1 millisecond'`;

const LINK = `provisioner, wanted, holds, ref, state, revision, had, erase, repair, bulk, unsettled, failures,
  last_error AS "lastError", ${msUntil('due_at')} AS "waitMs", ${msUntil('doubt_until')} AS "doubtMs"`;

export function findLinks(sql: Sql, accountId: string): Promise<Link[]> {
  return sql.query<Link>(`SELECT ${LINK} FROM provisioner_links WHERE account_id = $1`, [accountId]);
}

/** Locks the rows, because an abandoned sign-up leaves links but no account that could be locked. */
export function lockLinks(tx: Transaction, accountId: string): Promise<Link[]> {
  const query = `SELECT ${LINK} FROM provisioner_links WHERE account_id = $1 ORDER BY provisioner FOR UPDATE`;
  return tx.query<Link>(query, [accountId]);
}

export async function saveLinks(tx: Transaction, accountId: string, links: Link[]): Promise<void> {
  await tx.query(
    `INSERT INTO provisioner_links AS old (account_id, provisioner, wanted, holds, ref, state, revision, had, erase,
       repair, bulk, unsettled, failures, last_error, due_at, doubt_until)
     SELECT $1, provisioner, wanted, holds, ref, state, revision, had, erase,
       repair, bulk, unsettled, failures, "lastError", ${inMs('"waitMs"')}, ${inMs('"doubtMs"')}
     FROM json_to_recordset($2) AS given (provisioner text, wanted boolean, holds text, ref text, state text,
       revision int, had json, erase boolean, repair text, bulk boolean, unsettled json, failures int,
       "lastError" text, "waitMs" float, "doubtMs" float)
     ON CONFLICT (account_id, provisioner) DO UPDATE SET
       since = CASE WHEN old.state = excluded.state THEN old.since ELSE now() END,
       (wanted, holds, ref, state, revision, had, erase, repair, bulk, unsettled, failures, last_error, due_at, doubt_until) =
       (excluded.wanted, excluded.holds, excluded.ref, excluded.state, excluded.revision, excluded.had, excluded.erase,
        excluded.repair, excluded.bulk, excluded.unsettled, excluded.failures, excluded.last_error, excluded.due_at,
        excluded.doubt_until)`,
    [accountId, JSON.stringify(links)],
  );
}

export async function deleteSettledLinks(tx: Transaction, accountId: string): Promise<void> {
  await tx.query(`DELETE FROM provisioner_links WHERE account_id = $1 AND state IN ('in_step', 'missing')`, [
    accountId,
  ]);
}

/** The right to call one provisioner about one account. It runs out by itself, in case its holder dies. */
export interface Turn {
  id: string;
  accountId: string;
  provisioner: string;
  ms: number;
}

const TURN_IS_FREE = 'coalesce(link.turn_ends_at <= now(), true)';

/**
 * Takes or extends the turn, and stores `blank` if there is no link yet. Returns nothing while somebody else has the
 * turn.
 */
export async function takeTurn(sql: Sql, turn: Turn, blank: Link): Promise<Link | undefined> {
  const [link] = await sql.query<Link>(
    `INSERT INTO provisioner_links AS link (account_id, provisioner, turn, turn_ends_at, wanted, holds, ref)
     VALUES ($1, $2, $3, ${inMs('$4')}, $5, $6, $7)
     ON CONFLICT (account_id, provisioner) DO UPDATE SET turn = $3, turn_ends_at = excluded.turn_ends_at
     WHERE link.turn = $3 OR ${TURN_IS_FREE} RETURNING ${LINK}`,
    [turn.accountId, turn.provisioner, turn.id, turn.ms, blank.wanted, blank.holds, blank.ref],
  );
  return link;
}

/** A write that is older than this is waiting for something other than the processor. */
const IS_WRITE_RUNNING = `EXISTS (
  SELECT FROM operations WHERE finished_at IS NULL AND created_at > now() - interval '1 second')`;

/**
 * Takes the turn of the link whose sync is most due: a live write's before a back-fill's. A caller that `isSyncing`
 * already gets no back-fill's while a write is running, so a back-fill then goes on with one call at a time.
 */
export async function takeDueTurn(
  sql: Sql,
  turn: Omit<Turn, 'accountId'>,
  isSyncing: boolean,
): Promise<Turn | undefined> {
  const next = (where: string) => `(
    SELECT account_id FROM provisioner_links AS link
    WHERE provisioner = $1 AND state = 'behind' AND ${where} AND due_at <= now() AND ${TURN_IS_FREE}
    ORDER BY due_at LIMIT 1 FOR UPDATE SKIP LOCKED)`;
  const live = next('bulk = false');
  const bulk = next(`bulk = true AND NOT ($4 AND ${IS_WRITE_RUNNING})`);
  const [row] = await sql.query<{ accountId: string }>(
    `UPDATE provisioner_links SET turn = $2, turn_ends_at = ${inMs('$3')}
     WHERE provisioner = $1 AND account_id = coalesce(${live}, ${bulk}) RETURNING account_id AS "accountId"`,
    [turn.provisioner, turn.id, turn.ms, isSyncing],
  );
  return row && { ...turn, ...row };
}

export async function endTurn(sql: Sql, { accountId, provisioner, id }: Turn): Promise<void> {
  await sql.query(
    `UPDATE provisioner_links SET turn = NULL, turn_ends_at = NULL WHERE account_id = $1 AND provisioner = $2 AND turn = $3`,
    [accountId, provisioner, id],
  );
}

/** The provisioners among `names` that have a sync due. */
export async function findDueProvisioners(sql: Sql, names: string[]): Promise<string[]> {
  const rows = await sql.query<{ name: string }>(
    `SELECT name FROM unnest($1::text[]) AS name
     WHERE EXISTS (SELECT FROM provisioner_links WHERE provisioner = name AND state = 'behind' AND due_at <= now())`,
    [names],
  );
  return rows.map(({ name }) => name);
}

/** Why a sync of this provisioner is waiting for another try, if one is. */
export async function findSyncError(sql: Sql, name: string): Promise<string | undefined> {
  const [row] = await sql.query<{ error: string }>(
    `SELECT last_error AS error FROM provisioner_links WHERE provisioner = $1 AND state = 'behind' AND failures > 0 LIMIT 1`,
    [name],
  );
  return row?.error;
}

/** Leaves out the links that say only that a provisioner has nothing, or that Dibs does not know what it has. */
const ON_SHOW = `(state <> 'in_step' OR (wanted AND holds = 'user'))`;

export interface ListedLink {
  accountId: string;
  provisioner: string;
  state: LinkState;
  ref: string | null;
  since: Date;
  lastError: string | null;
}

export interface LinkFilter {
  accountId?: string;
  provisioner?: string;
  state?: LinkState;
}

/** One account's links include its refs that have no row, as those of an import do. */
const OF_ACCOUNT = `(
  SELECT account_id, provisioner, state, ref, since, last_error, wanted, holds FROM provisioner_links
  WHERE account_id = $7 AND ${ON_SHOW}
  UNION ALL
  SELECT id, key COLLATE "C", 'in_step', value COLLATE "C", updated_at, NULL, true, 'user' FROM accounts, jsonb_each_text(refs)
  WHERE id = $7 AND state = 'open'
    AND NOT EXISTS (SELECT FROM provisioner_links WHERE account_id = $7 AND provisioner = key AND ${ON_SHOW})) AS links`;

/** Ordered by state, provisioner and account. `after` has those three values of the last link on the page before. */
export function listLinks(
  sql: Sql,
  filter: LinkFilter,
  after: string[],
  limit: number,
): Promise<ListedLink[]> {
  const { accountId, provisioner, state } = filter;
  const [afterState = '', afterProvisioner = '', afterAccount = ''] = after;
  return sql.query<ListedLink>(
    `SELECT account_id AS "accountId", provisioner, state, ref, since, last_error AS "lastError"
     FROM ${accountId ? OF_ACCOUNT : 'provisioner_links'}
     WHERE ${ON_SHOW} AND (state, provisioner, account_id) > ($1, $2, $3)
       AND ${state ? 'state = $4' : '$4::text IS NULL'} AND ${provisioner ? 'provisioner = $5' : '$5::text IS NULL'}
     ORDER BY state, provisioner, account_id LIMIT $6`,
    [
      afterState,
      afterProvisioner,
      afterAccount,
      state,
      provisioner,
      limit,
      ...(accountId ? [accountId] : []),
    ],
  );
}

export async function hasLinks(sql: Sql, accountId: string): Promise<boolean> {
  return (
    (await sql.query('SELECT FROM provisioner_links WHERE account_id = $1 LIMIT 1', [accountId])).length > 0
  );
}

export async function countLinks(sql: Sql, name: string): Promise<Record<LinkState, number>> {
  const rows = await sql.query<{ state: LinkState; count: number }>(
    `SELECT state, count(*)::int FROM provisioner_links
     WHERE state = ANY($2) AND provisioner = $1 AND ${ON_SHOW} GROUP BY state`,
    [name, LINK_STATES],
  );
  const counts = { in_step: 0, behind: 0, refused: 0, missing: 0 };
  for (const { state, count } of rows) counts[state] = count;
  return counts;
}

/** For how many seconds the provisioner's oldest owed sync has been waiting, or 0. */
export async function measureLag(sql: Sql, name: string): Promise<number> {
  const [row] = await sql.query<{ seconds: number | null }>(
    `SELECT extract(epoch FROM now() - min(since))::float AS seconds FROM provisioner_links
     WHERE provisioner = $1 AND state = 'behind'`,
    [name],
  );
  return row?.seconds ?? 0;
}
