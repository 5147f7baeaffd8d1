import type { KeyValue } from '../keys/index.ts';
import type { KeyRef } from '../model/key.ts';
import { keyColumns } from './claims.ts';
import type { Sql, Transaction } from './database.ts';
import { inBatches } from './rekey.ts';

export interface FormerOwner {
  accountId: string;
  from: Date;
  to: Date;
}

/** Of a key that has changed hands more often than this, only the latest owners are shown. */
const MAX_FORMER_OWNERS = 100;

/** Call it while the account still owns the claims. */
export async function addFormerOwner(
  tx: Transaction,
  claims: (KeyRef & { digest: string; isPublic: boolean })[],
) {
  await tx.query(
    `INSERT INTO former_owners (key_digest, account_id, type, scope, value, since)
     SELECT digest, account_id, coalesce(slot, type), CASE WHEN is_public THEN scope END,
       CASE WHEN is_public THEN value END, since
     FROM unnest($1::text[], $2::text[], $3::text[], $4::text[], $5::boolean[]) AS given (t, s, k, digest, is_public)
     JOIN claims ON type = t AND scope = s AND key = k`,
    [...keyColumns(claims), claims.map(({ digest }) => digest), claims.map(({ isPublic }) => isPublic)],
  );
}

/** Oldest first. */
export async function findFormerOwners(sql: Sql, digest: string): Promise<FormerOwner[]> {
  const latest = await sql.query<FormerOwner>(
    `SELECT account_id AS "accountId", since AS "from", until AS "to"
     FROM former_owners WHERE key_digest = $1 ORDER BY until DESC LIMIT $2`,
    [digest, MAX_FORMER_OWNERS],
  );
  return latest.toReversed();
}

// For a rekey. Former owners are found by a digest of their key, which changes with the key.

/** A former owner's public key. */
export interface FormerOwnerRow {
  address: string;
  type: string;
  value: KeyValue;
  scope: string | null;
}

export async function* readFormerKeys(tx: Transaction, types: string[]): AsyncGenerator<FormerOwnerRow[]> {
  yield* inBatches<FormerOwnerRow>(
    tx,
    `SELECT former_owners.ctid AS address, type, value, coalesce(nullif(former_owners.scope, ''), accounts.scope) AS scope
     FROM former_owners JOIN accounts ON id = account_id WHERE type = ANY($1) AND value IS NOT NULL`,
    [types],
  );
}

export async function moveFormerKeys(
  tx: Transaction,
  moves: { address: string; scope: string; digest: string }[],
) {
  await tx.query(
    `UPDATE former_owners SET key_digest = digest, scope = new_scope
     FROM unnest($1::tid[], $2::text[], $3::text[]) AS moves (address, new_scope, digest)
     WHERE ctid = ANY($1) AND ctid = address`,
    [moves.map(({ address }) => address), moves.map(({ scope }) => scope), moves.map(({ digest }) => digest)],
  );
}

/** A private key is stored only while somebody holds it, so only then can its history follow it. */
export async function movePrivateHistory(tx: Transaction, types: string[]): Promise<void> {
  await tx.query(
    `UPDATE former_owners SET key_digest = new_digest
     FROM (SELECT unnest(old_digests) AS old_digest, new_digest FROM recomputed) AS moves
     WHERE key_digest = old_digest AND value IS NULL AND type = ANY($1)`,
    [types],
  );
}
