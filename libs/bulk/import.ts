import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Digest } from '../model/key.ts';
import { isRejected, type RejectedRow, type Row } from '../readers/row.ts';
import type { Database, Session } from '../store/database.ts';
import { beginImport, refreshStatistics, rememberVerified } from '../store/import.ts';
import { loadDigest } from '../store/server.ts';
import { LostRace } from '../telemetry/fault.ts';
import { settleBatch, type Batch, type BatchOptions, type Settled } from './batch.ts';
import { toEntry, type Entry } from './candidate.ts';

/** A live request for a key in the batch waits for its commit, which should come within a fraction of a second. */
const ROWS_PER_BATCH = 1000;
/** Ends a batch of large rows early, to bound memory. */
const CHARACTERS_PER_BATCH = 2 * 1024 * 1024;
/** About a millisecond's work, after which the batch that is being written may send its next statement. */
const ROWS_PER_TURN = 20;
/**
 * A batch is retried when a live request takes one of its keys at the same moment. Even a few such races in a row are
 * rare.
 */
const MAX_ATTEMPTS = 50;

interface ImportJob extends BatchOptions {
  rows: Iterable<Row | RejectedRow>;
  /** The same rows again. If given, a key goes to a row that has it verified, even if one that has not comes first. */
  preview?: Iterable<Row | RejectedRow>;
  /** Hears of each batch once it has committed, in the file's order. */
  onBatch: (settled: Settled) => Promise<void>;
}

/** Each batch is one transaction, so an import that is killed leaves whole accounts only. */
export function importRows(db: Database, job: ImportJob): Promise<void> {
  return db.session(async (session) => {
    await beginImport(session);
    const digest = await loadDigest(session);
    for await (const batch of inBatches(job.preview ?? [], job, digest)) {
      await rememberVerified(
        session,
        batch.filter((row): row is Entry => !isRejected(row)),
      );
    }
    const batches = inBatches(job.rows, job, digest);
    // The next batch is normalized here while PostgreSQL works on this one.
    for (let next = await batches.next(); !next.done;) {
      [next] = await Promise.all([batches.next(), settle(session, next.value, job).then(job.onBatch)]);
    }
    if (!job.dryRun) await refreshStatistics(session);
  });
}

async function* inBatches(
  rows: ImportJob['rows'],
  { types }: ImportJob,
  digest: Digest,
): AsyncGenerator<Batch, void> {
  let batch: Batch = [];
  let characters = 0;
  for (const row of rows) {
    const read = toEntry(row, types, digest);
    characters += (isRejected(read) ? (read.value ?? '') : read.json).length;
    if (batch.push(read) % ROWS_PER_TURN === 0) await nextTurn();
    if (batch.length < ROWS_PER_BATCH && characters < CHARACTERS_PER_BATCH) continue;
    yield batch;
    [batch, characters] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}

/** Takes no locks on keys. The unique indexes catch a live request that comes between the look-up and the insert. */
async function settle(session: Session, batch: Batch, job: ImportJob): Promise<Settled> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await session.transaction((tx) => settleBatch(tx, batch, job));
    } catch (error) {
      if (!(error instanceof LostRace) || attempt === MAX_ATTEMPTS) throw error;
    }
  }
}
