import type { ScannedClaim } from '../model/claim.ts';
import type { NewEvent } from '../model/event.ts';
import { MAX_GROUP, pairUp, type Pair } from '../model/look-alikes.ts';
import { keyColumns } from './claims.ts';
import type { Sql, Transaction } from './database.ts';
import { appendEvents } from './events.ts';

export interface Duplicate {
  id: string;
  /** The set that the keys are in. */
  set: string;
  /** The account that took its key later. */
  accountId: string;
  similarTo: string;
}

/** A dry run of an import has a table of its own, for the claims that it would have made. */
export type ClaimsTable = 'claims' | 'dry_run_claims';

const DUPLICATE = 'id, type AS set, account_id AS "accountId", similar_to AS "similarTo"';

const SCANNED_CLAIM = `type AS set, scope, key, account_id AS "accountId", likeness, extract(epoch FROM since)::float * 1000 AS since,
  (SELECT seq::float FROM accounts WHERE id = account_id) AS seq`;

/**
 * Bounds the work for a key with countless look-alikes. It is larger than a batch, whose own keys could otherwise hide
 * all older ones.
 */
const LOOK_ALIKES_READ = 2000;

/** Few keys have a look-alike, and ruling out this many forms at once takes half as long as one by one. */
const FORMS_PER_PROBE = 20;

export function duplicateEvent(type: NewEvent['type'], { id, set, ...pair }: Duplicate): NewEvent {
  return { type, data: { ...pair, duplicateId: id, keyTypes: [set] } };
}

/** Lets one scan or import run at a time. Two at once would each miss the keys that the other has not committed yet. */
export async function lockScan(tx: Transaction): Promise<void> {
  await tx.query(`SELECT pg_advisory_xact_lock(hashtext('dibs.duplicates'), 0)`);
}

/** Compares keys that are new since the last scan with the rest, through the index, and opens a case for each pair. */
export async function scanNewKeys(tx: Transaction, sets: string[], limit: number) {
  await lockScan(tx);
  const fresh = await tx.query<ScannedClaim>(
    `UPDATE claims SET scanned = true WHERE ctid = ANY(ARRAY(
       SELECT ctid FROM claims WHERE state = 'owned' AND NOT scanned AND type = ANY($1)
       LIMIT $2 FOR UPDATE SKIP LOCKED))
     RETURNING ${SCANNED_CLAIM}`,
    [sets, limit],
  );
  const pairs = pairUp(fresh, await findLookAlikes(tx, fresh));
  return { scanned: fresh.length, marked: await openCases(tx, pairs) };
}

/** The earliest owned keys of each likeness that these keys have. A key may come twice. */
export function findLookAlikes(
  sql: Sql,
  keys: ScannedClaim[],
  table: ClaimsTable = 'claims',
): Promise<ScannedClaim[]> {
  const forms = [...new Set(keys.flatMap(({ likeness }) => likeness))];
  const handfuls = Array.from({ length: Math.ceil(forms.length / FORMS_PER_PROBE) }, (_, index) =>
    forms.slice(index * FORMS_PER_PROBE, (index + 1) * FORMS_PER_PROBE),
  );
  return sql.query<ScannedClaim>(
    `SELECT ${SCANNED_CLAIM} FROM unnest($1::text[]) AS handfuls (handful),
     LATERAL (SELECT handful::bigint[] AS forms FROM ${table}
              WHERE likeness || wanted_likeness && handful::bigint[] LIMIT 1) AS found,
     unnest(forms) AS wanted (form), LATERAL (
       SELECT * FROM (
         SELECT type, scope, key, account_id, likeness, since, ctid AS address FROM ${table}
         WHERE likeness || wanted_likeness && ARRAY[form] AND form = ANY(likeness) AND state = 'owned'
         LIMIT ${LOOK_ALIKES_READ}) AS sample
       ORDER BY since, address LIMIT ${MAX_GROUP + 1}) AS earliest`,
    [handfuls.map((handful) => `{${handful.join()}}`)],
  );
}

/** Call it under `lockScan`. Returns how many cases it opened: none for a pair that has one, or that was kept. */
export async function openCases(tx: Transaction, pairs: Pair[]): Promise<number> {
  if (pairs.length === 0) return 0;
  const held = await lockStillOwned(tx, [
    ...new Set(pairs.flatMap(({ later, earlier }) => [later, earlier])),
  ]);
  const valid = pairs.filter(({ later, earlier }) => held.has(later) && held.has(earlier));
  const marked = await tx.query<Duplicate>(
    `INSERT INTO duplicates (type, account_id, similar_to)
     SELECT kind, later, earlier FROM unnest($1::text[], $2::text[], $3::text[]) AS pairs (kind, later, earlier)
     LEFT JOIN LATERAL (
       SELECT true AS known FROM duplicates WHERE account_id = later AND similar_to = earlier AND state = 'kept'
       UNION ALL
       SELECT true FROM duplicates WHERE account_id = earlier AND similar_to = later AND (state = 'kept' OR type = kind)
       LIMIT 1) AS cases ON true
     WHERE known IS NULL ON CONFLICT DO NOTHING RETURNING ${DUPLICATE}`,
    [
      valid.map(({ later }) => later.set),
      valid.map(({ later }) => later.accountId),
      valid.map(({ earlier }) => earlier.accountId),
    ],
  );
  await appendEvents(
    tx,
    marked.map((duplicate) => duplicateEvent('duplicate.marked', duplicate)),
  );
  return marked.length;
}

/** Locks and returns the keys that their accounts still own, so that none is given up before its case has committed. */
async function lockStillOwned(tx: Transaction, keys: ScannedClaim[]): Promise<Set<ScannedClaim | undefined>> {
  const rows = await tx.query<{ index: number }>(
    `SELECT place::int - 1 AS index
     FROM unnest($1::text[], $2::text[], $3::text[], $4::text[]) WITH ORDINALITY AS wanted (t, s, k, owner, place),
       LATERAL (SELECT state, account_id FROM claims WHERE type = t AND scope = s AND key = k LIMIT 1 FOR SHARE) AS claim
     WHERE state = 'owned' AND account_id = owner`,
    [...keyColumns(keys), keys.map(({ accountId }) => accountId)],
  );
  return new Set(rows.map(({ index }) => keys[index]));
}

export function listOpenDuplicates(sql: Sql, afterSeq: string, limit: number) {
  return sql.query<Duplicate & { seq: string }>(
    `SELECT ${DUPLICATE}, seq FROM duplicates WHERE state = 'open' AND seq > $1 ORDER BY seq LIMIT $2`,
    [afterSeq, limit],
  );
}

export async function findOpenDuplicate(sql: Sql, id: string): Promise<Duplicate | undefined> {
  const query = `SELECT ${DUPLICATE} FROM duplicates WHERE id = $1 AND state = 'open' FOR UPDATE`;
  return (await sql.query<Duplicate>(query, [id]))[0];
}

/** Resolves every open case between the two accounts, whatever its set. */
export function keepPair(tx: Transaction, { accountId, similarTo }: Duplicate): Promise<Duplicate[]> {
  return tx.query<Duplicate>(
    `UPDATE duplicates SET state = 'kept' WHERE (account_id, similar_to) IN (($1, $2), ($2, $1)) AND state = 'open'
     RETURNING ${DUPLICATE}`,
    [accountId, similarTo],
  );
}

const ARE_UNLIKE = `NOT EXISTS (
  SELECT FROM claims AS later JOIN claims AS earlier USING (type, state)
  WHERE type = duplicates.type AND state = 'owned' AND later.likeness && earlier.likeness
    AND later.account_id = duplicates.account_id AND earlier.account_id = duplicates.similar_to)`;

/** An open case whose accounts no longer own similar keys. */
export const HAS_LAPSED = `duplicates.state = 'open' AND ${ARE_UNLIKE}`;

/**
 * Deletes the cases that no longer hold after an account has given up keys. In a large group of look-alikes the others
 * were paired only with this account, so their keys are marked for another scan. Locked keys are skipped, since waiting
 * for them could deadlock.
 */
export async function dropLapsedDuplicates(tx: Transaction, accountId: string): Promise<void> {
  await tx.query(
    `WITH lapsed AS (DELETE FROM duplicates WHERE (account_id = $1 OR similar_to = $1) AND ${HAS_LAPSED})
     UPDATE claims SET scanned = false WHERE ctid = ANY(ARRAY(
       SELECT claim.ctid FROM duplicates, LATERAL (
         SELECT ctid FROM claims WHERE account_id = duplicates.account_id AND type = duplicates.type
           AND state = 'owned' AND scanned FOR NO KEY UPDATE SKIP LOCKED) AS claim
       WHERE similar_to = $1 AND ${ARE_UNLIKE}))`,
    [accountId],
  );
}
