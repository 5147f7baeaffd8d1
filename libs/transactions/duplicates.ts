import { NO_SUCH_CASE, type Outcome } from '../model/outcome.ts';
import type { Transaction } from '../store/database.ts';
import { duplicateEvent, findOpenDuplicate, keepPair } from '../store/duplicates.ts';
import { appendEvents } from '../store/events.ts';
import { markUndoing } from '../store/operation-states.ts';
import { findOperation } from '../store/operations.ts';

export async function keepDuplicate(tx: Transaction, id: string): Promise<Outcome> {
  const duplicate = await findOpenDuplicate(tx, id);
  if (!duplicate) return NO_SUCH_CASE;
  const kept = await keepPair(tx, duplicate);
  await appendEvents(
    tx,
    kept.map((resolved) => duplicateEvent('duplicate.kept', resolved)),
  );
  return { kind: 'done' };
}

/**
 * Between a request to discard and the closure's first step, somebody may keep the pair, or the keys may change. The
 * account then stays open.
 */
export async function refuseLapsedDiscard(tx: Transaction, operationId: string): Promise<boolean> {
  const { plan, begun } = (await findOperation(tx, operationId)) ?? {};
  if (begun || plan?.kind !== 'close' || !plan.discards || (await findOpenDuplicate(tx, plan.discards)))
    return false;
  await markUndoing(tx, operationId, NO_SUCH_CASE);
  return true;
}
