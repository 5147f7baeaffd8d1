// What a comparison has seen and found.
import { SITUATIONS, type Finding, type Situation } from '../model/comparison.ts';
import type { Sql, Transaction } from './database.ts';

export type StoredFinding = Finding & { seq: string };

const FINDING = `seq, situation, account_id AS "accountId", version, ref, differences, listed_user AS "user", outcome, note`;

async function select(sql: Sql, where: string, values: unknown[]): Promise<StoredFinding[]> {
  const rows = await sql.query(
    `SELECT ${FINDING} FROM findings WHERE comparison_id = $1 AND ${where}`,
    values,
  );
  return rows.map(
    (row) => Object.fromEntries(Object.entries(row).filter(([, value]) => value !== null)) as StoredFinding,
  );
}

/** Returns how many of these users are new to the comparison. Pages may overlap. */
export async function addComparedUsers(
  tx: Transaction,
  id: string,
  seen: { ref: string; accountId: string }[],
): Promise<number> {
  const [row] = await tx.query<{ count: number }>(
    `WITH added AS (
       INSERT INTO compared_users SELECT $1, * FROM unnest($2::text[], $3::text[]) ON CONFLICT DO NOTHING RETURNING ref)
     SELECT count(DISTINCT ref)::int FROM added`,
    [id, seen.map(({ accountId }) => accountId), seen.map(({ ref }) => ref)],
  );
  return row?.count ?? 0;
}

/**
 * Strangers with a verified key are adopted first. So if two users have the same address, the one who verified it gets
 * it.
 */
const rankOf = ({ situation, user }: Finding) =>
  2 * SITUATIONS.indexOf(situation) + Number(!user?.verified?.length);

export async function addFindings(tx: Transaction, id: string, findings: Finding[]): Promise<void> {
  if (findings.length === 0) return;
  await tx.query(
    `INSERT INTO findings (comparison_id, situation, rank, account_id, version, ref, differences, key_digests, listed_user, note)
     SELECT $1, * FROM json_to_recordset($2) AS given (situation text, rank int, "accountId" text, version int, ref text,
       differences json, "keyDigests" text[], "user" json, note text)
     ON CONFLICT DO NOTHING`,
    [id, JSON.stringify(findings.map((finding) => ({ ...finding, rank: rankOf(finding) })))],
  );
}

/** Call it once every user is listed. */
export async function disputeRivalMatches(tx: Transaction, id: string): Promise<void> {
  await tx.query(
    `UPDATE findings SET situation = 'disputed', note = 'Several users match this account.'
     WHERE comparison_id = $1 AND situation = 'matched'
       AND (SELECT count(*) FROM compared_users WHERE comparison_id = $1 AND account_id = findings.account_id) > 1`,
    [id],
  );
}

export function listFindings(
  sql: Sql,
  id: string,
  page: { situation?: Situation; after: string; limit: number },
) {
  const where = 'seq > $2 AND coalesce(situation = $3, true) ORDER BY seq LIMIT $4';
  return select(sql, where, [id, page.after, page.situation, page.limit]);
}

export function findUnrepaired(sql: Sql, id: string, situations: Situation[], limit: number) {
  return select(sql, 'outcome IS NULL AND situation = ANY($2) ORDER BY rank, seq LIMIT $3', [
    id,
    situations,
    limit,
  ]);
}

export type Repair = Required<Pick<Finding, 'outcome'>> & Pick<Finding, 'note' | 'accountId'>;

export async function noteRepairs(sql: Sql, repairs: (Repair & { seq: string })[]): Promise<void> {
  await sql.query(
    `UPDATE findings SET outcome = given.outcome, note = coalesce(given.note, findings.note), listed_user = NULL,
       account_id = coalesce(given."accountId", account_id)
     FROM json_to_recordset($1) AS given (seq bigint, outcome text, note text, "accountId" text)
     WHERE findings.seq = given.seq AND findings.outcome IS NULL`,
    [JSON.stringify(repairs)],
  );
}

/** Gives each repair whose sync has ended its outcome. Returns how many those were, and how many are still on their way. */
export async function settleSentRepairs(sql: Sql, id: string, name: string) {
  const [row] = await sql.query<{ settled: number; sent: number }>(
    `WITH sent AS MATERIALIZED (
       SELECT seq, link.* FROM findings LEFT JOIN LATERAL (
         SELECT state, last_error FROM provisioner_links WHERE account_id = findings.account_id AND provisioner = $2 LIMIT 1) AS link ON true
       WHERE comparison_id = $1 AND outcome = 'sent'),
     settled AS (
       UPDATE findings SET outcome = CASE WHEN state = 'in_step' THEN 'repaired' ELSE 'left' END,
         note = CASE WHEN state = 'missing' THEN 'The user has gone.' ELSE last_error END
       FROM sent WHERE findings.seq = sent.seq AND state IS DISTINCT FROM 'behind')
     SELECT count(*) FILTER (WHERE state IS DISTINCT FROM 'behind')::int AS settled,
       count(*) FILTER (WHERE state = 'behind')::int AS sent FROM sent`,
    [id, name],
  );
  return row ?? { settled: 0, sent: 0 };
}

export async function countNotes(sql: Sql, id: string, note: string): Promise<number> {
  const query = 'SELECT count(*)::int FROM findings WHERE comparison_id = $1 AND note = $2';
  return (await sql.query<{ count: number }>(query, [id, note]))[0]?.count ?? 0;
}
