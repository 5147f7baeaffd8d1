import { refuse, type Outcome } from '../model/outcome.ts';
import type { Sql, Transaction } from '../store/database.ts';
import { duplicateEvent, findOpenDuplicate, keepPair } from '../store/duplicates.ts';
import { appendEvents } from '../store/events.ts';
import type { Decision } from './decision.ts';
import type { Planner } from './planner.ts';

export const NO_SUCH_CASE = refuse('not_found', 'No open case has this id. It may have been resolved.');

export async function keep(tx: Transaction, id: string): Promise<Outcome> {
  const duplicate = await findOpenDuplicate(tx, id);
  if (!duplicate) return NO_SUCH_CASE;
  const kept = await keepPair(tx, duplicate);
  await appendEvents(
    tx,
    kept.map((resolved) => duplicateEvent('duplicate.kept', resolved)),
  );
  return { kind: 'done' };
}

/** Discarding is the closure of the later account. */
export async function planDiscard(sql: Sql, planner: Planner, id: string): Promise<Decision> {
  const duplicate = await findOpenDuplicate(sql, id);
  return duplicate ? planner.close(duplicate.accountId, { erase: false, discards: id }) : NO_SUCH_CASE;
}
