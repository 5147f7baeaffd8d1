// Temporal remembers steps that the database has lost, after a failover to a standby that lagged, or after a restore.
import type { Services } from '../libs/operations/services.ts';
import type { Transaction } from '../libs/store/database.ts';
import { doubtCalls } from '../libs/store/failovers.ts';
import { LostCommit } from '../libs/telemetry/fault.ts';
import type { Log } from '../libs/telemetry/log.ts';
import { lostWrites } from '../libs/telemetry/metrics.ts';
import type { Failure } from '../workflows/contract.ts';

export function reportLostWrite(log: Log, operationId: string, cause: string): void {
  lostWrites.inc();
  log.warn({ operationId, cause }, 'A write was lost. See docs/failover.md.');
}

/** An operation whose claims have gone can never commit. It is undone at every provisioner, since their record may have gone too. */
export async function commitUnlessLost<Result>(
  { db, log }: Pick<Services, 'db' | 'log'>,
  operationId: string,
  work: (tx: Transaction) => Promise<Result>,
): Promise<Result | Failure> {
  try {
    return await db.transaction(work);
  } catch (error) {
    if (!(error instanceof LostCommit)) throw error;
    await doubtCalls(db, operationId);
    reportLostWrite(log, operationId, error.message);
    return { reason: 'cancelled' };
  }
}
