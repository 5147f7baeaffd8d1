// One batch of an import, in one transaction. Statements that do not need each other's results are sent together, so
// that PostgreSQL runs one while the next is being written.
import type { Config } from '../config/config.ts';
import { scannedSets } from '../config/key-type.ts';
import type { Candidate } from '../model/candidate.ts';
import type { ScannedClaim } from '../model/claim.ts';
import type { NewEvent } from '../model/event.ts';
import type { KeyRef } from '../model/key.ts';
import { pairUp } from '../model/look-alikes.ts';
import { isRejected, type RejectedRow } from '../readers/row.ts';
import type { Transaction } from '../store/database.ts';
import { findLookAlikes, lockScan, openCases, type ClaimsTable } from '../store/duplicates.ts';
import { appendEvents } from '../store/events.ts';
import {
  deleteExpiredClaims,
  extendAccounts,
  findKnownClaims,
  findKnownIds,
  findVerifiedLines,
  insertAccounts,
  insertClaims,
  rememberLines,
} from '../store/import.ts';
import { assertCurrentRules } from '../store/key-types.ts';
import { isDerivedId, type Entry } from './candidate.ts';
import { Judge, type Verdicts } from './verdict.ts';

export type Batch = (Entry | RejectedRow)[];

export interface BatchOptions {
  types: Config['keys'];
  dryRun: boolean;
  partial?: boolean;
}

export interface Settled extends Verdicts {
  /** The pairs of accounts with similar keys. Each gets a duplicate case. */
  similar: number;
}

export async function settleBatch(tx: Transaction, batch: Batch, options: BatchOptions): Promise<Settled> {
  const { ids, claims, verifiedLines } = await lookUp(tx, batch, options);
  const judge = new Judge(ids, claims, verifiedLines, options.partial ?? false);
  for (const row of batch) judge.judge(row);
  const expired = claims.filter(({ state }) => state === null);
  return { ...judge.verdicts, similar: await write(tx, judge.verdicts, expired, options) };
}

async function lookUp(tx: Transaction, batch: Batch, { types, dryRun, partial = false }: BatchOptions) {
  const entries = batch.filter((row): row is Entry => !isRejected(row));
  const keys = entries.flatMap((entry) => entry.keys);
  const [, , ids, claims, verifiedLines] = await inOrder([
    assertCurrentRules(tx, types),
    // This lock also makes two imports take turns, so that each sees all of the other's batch or none of it.
    !dryRun && lockScan(tx),
    findKnownIds(
      tx,
      entries.map(({ id }) => id),
      partial,
    ),
    inEachTable(dryRun, (table) => findKnownClaims(tx, keys, table)),
    findVerifiedLines(
      tx,
      keys.filter(({ verified }) => !verified),
    ),
  ]);
  // A row without an id may belong to an account that an earlier import made of the same keys.
  const owners = partial ? claims.flatMap(({ accountId }) => accountId ?? []).filter(isDerivedId) : [];
  return {
    claims,
    verifiedLines,
    ids: owners.length > 0 ? [...ids, ...(await findKnownIds(tx, owners, true))] : ids,
  };
}

/** Returns the number of similar pairs. */
async function write(
  tx: Transaction,
  verdicts: Verdicts,
  expired: KeyRef[],
  { types, dryRun }: BatchOptions,
) {
  const { created, extended, unchanged } = verdicts;
  // A key that is added now was not taken when its account was created.
  const owning = [...created, ...extended.map((row) => ({ ...row, createdAt: undefined }))];
  const scanned = scannedSets(types);
  const fresh = claimsToScan(owning, scanned);

  const [pairs] = await inOrder([
    // Before the keys are stored, nearly every probe of the index finds nothing, and so reads no row.
    inEachTable(dryRun, (table) => findLookAlikes(tx, fresh, table)).then((alike) => pairUp(fresh, alike)),
    rememberLines(tx, [...created, ...extended, ...unchanged]),
    ...(dryRun
      ? [insertClaims(tx, 'dry_run_claims', owning, scanned)]
      : [
          expired.length > 0 && deleteExpiredClaims(tx, expired),
          insertAccounts(tx, created),
          extended.length > 0 && extendAccounts(tx, extended),
          insertClaims(tx, 'claims', owning, scanned),
          appendEvents(tx, [
            ...created.map((row) => eventOf('account.created', row, 1)),
            ...extended.map((row) => eventOf('account.updated', row, row.version + 1)),
          ]),
        ]),
  ]);
  return dryRun ? pairs.length : openCases(tx, pairs);
}

/**
 * Awaits all statements, and throws the error of the first that failed. The errors after it only say that the
 * transaction is aborted.
 */
async function inOrder<Steps extends unknown[] | []>(
  steps: Steps,
): Promise<{ -readonly [Index in keyof Steps]: Awaited<Steps[Index]> }> {
  await Promise.allSettled(steps);
  return Promise.all(steps);
}

/** What a dry run has taken comes last, and so outranks an expired claim on the same key. */
async function inEachTable<T>(dryRun: boolean, find: (table: ClaimsTable) => Promise<T[]>): Promise<T[]> {
  const tables: ClaimsTable[] = dryRun ? ['claims', 'dry_run_claims'] : ['claims'];
  return (await Promise.all(tables.map(find))).flat();
}

function eventOf(type: NewEvent['type'], { id, keys }: Candidate, version: number): NewEvent {
  const keyTypes = [...new Set(keys.map((key) => key.type))].sort();
  return { type, data: { accountId: id, version, keyTypes, source: 'import' } };
}

/** Sorts a new key after every stored one. Its line number is added, so that new keys keep the file's order. */
const LAST = 2 ** 52;

function claimsToScan(rows: Candidate[], sets: string[]): ScannedClaim[] {
  const owned: ScannedClaim[] = [];
  for (const { id: accountId, keys, createdAt, line } of rows) {
    const since = createdAt === undefined ? LAST : Date.parse(createdAt);
    for (const { set, scope, key, likeness } of keys) {
      if (sets.includes(set)) owned.push({ set, scope, key, likeness, accountId, since, seq: LAST + line });
    }
  }
  return owned;
}
