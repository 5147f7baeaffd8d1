// Two ways to end an operation early. Cancelling has its workflow undo it. Abandoning ends it at once, without waiting
// for any provisioner.
import PQueue from 'p-queue';
import { z } from 'zod';
import { isStorable } from '../model/data.ts';
import type { Operation } from '../model/operation.ts';
import { refusalFor, refuse, type Refusal } from '../model/outcome.ts';
import { findWaitingFor } from '../store/calls.ts';
import { markUndoing } from '../store/operation-states.ts';
import { findOperation } from '../store/operations.ts';
import { describeFault } from '../telemetry/fault.ts';
import { startRecovery, stopRun } from '../temporal/runs.ts';
import { abandonOperation } from '../transactions/undo.ts';
import type { Services } from './services.ts';

export const NO_SUCH_OPERATION = refuse('not_found', 'No operation has this id. One is kept for 7 days.');

const ALREADY_SUCCEEDED = refuse('conflict', 'The operation has already succeeded.');

/** The reason goes into an event, which is kept for good. */
export const abandonReason = z.string().trim().min(1).max(500).refine(isStorable, 'Use plain text');

/** Few enough to leave database connections for live writes. */
const ABANDONS_AT_ONCE = 4;

type Sources = Pick<Services, 'db' | 'config' | 'digest' | 'log'> & Partial<Pick<Services, 'temporal'>>;

/**
 * Makes a change that is safe to repeat, and reads the operation. A commit whose answer is lost may have happened, so an
 * error would be untrue. A second try finds out.
 */
function changeAndRead(db: Services['db'], id: string, change: () => Promise<unknown>) {
  const tryOnce = () => change().then(() => findOperation(db, id));
  return tryOnce().catch(tryOnce);
}

/** If this returns the operation, it can no longer succeed: its row is marked as undoing before Temporal is told. */
export async function cancel(
  { db, temporal, log }: Services,
  id: string,
  actor?: string,
): Promise<Operation | Refusal> {
  const refusal = refusalFor({ reason: 'cancelled' });
  const operation = await changeAndRead(db, id, () => markUndoing(db, id, refusal, { actor }));
  if (!operation) return NO_SUCH_OPERATION;
  if (operation.state === 'succeeded') return ALREADY_SUCCEEDED;
  if (operation.state === 'open') return refuse('conflict', 'A closure that has begun cannot be cancelled.');
  if (operation.state === 'failed') return operation;

  try {
    const wasOpen = await stopRun(temporal, operation, (run) => run.cancel());
    if (!wasOpen) await startRecovery(temporal, id);
  } catch (error) {
    // The workflow's next step sees the row, and undoes the operation. If there is no workflow, cleanup starts one.
    log.warn({ operationId: id, cause: describeFault(error) }, 'Temporal was not told of a cancellation');
  }
  return operation;
}

/**
 * Ends an operation now: a closure as done, and any other as undone. The links of the provisioners that it has not told
 * take over its undo or delete, so a healthy one hears at once and a stuck one when it returns. It needs no worker.
 */
export async function abandon(
  services: Sources,
  id: string,
  reason: string,
  actor?: string,
): Promise<Operation | Refusal> {
  const { db } = services;
  const operation = await changeAndRead(db, id, () =>
    db.transaction((tx) => abandonOperation(tx, services, id, reason, actor)),
  );
  if (!operation) return NO_SUCH_OPERATION;
  if (!operation.abandoned) return operation.state === 'succeeded' ? ALREADY_SUCCEEDED : operation;
  await terminateRun(services, operation);
  return operation;
}

/** Abandons every operation that one provisioner holds up, and returns how many that were. */
export async function abandonAllAt(
  services: Sources,
  name: string,
  reason: string,
  actor?: string,
): Promise<number> {
  const waiting = await findWaitingFor(services.db, name);
  const ended = await new PQueue({ concurrency: ABANDONS_AT_ONCE }).addAll(
    waiting.map((operation) => () => abandon(services, operation.id, reason, actor)),
  );
  return ended.filter((result) => result.kind !== 'refused' && result.abandoned).length;
}

/** This only frees the key's workflow ID sooner. The run would end at its next step anyway. */
async function terminateRun({ temporal, log }: Sources, operation: Operation): Promise<void> {
  try {
    if (temporal) await stopRun(temporal, operation, (run) => run.terminate('Abandoned by an operator'));
  } catch (error) {
    log.warn(
      { operationId: operation.id, cause: describeFault(error) },
      'An abandoned run was not terminated',
    );
  }
}
