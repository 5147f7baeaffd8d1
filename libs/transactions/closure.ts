// A closure has two transactions, with the provisioners' deletes between them.
import { provisionersOf } from '../model/calls.ts';
import { afterClosure, atClosure, plannedLinks } from '../model/link-outcomes.ts';
import { refuse } from '../model/outcome.ts';
import type { ClosePlan } from '../model/plan.ts';
import { lockAccount, markClosed, markErased } from '../store/accounts.ts';
import { findClaimsOf, releaseClaims } from '../store/claims.ts';
import type { Transaction } from '../store/database.ts';
import { dropLapsedDuplicates, duplicateEvent, findOpenDuplicate } from '../store/duplicates.ts';
import { appendEvents } from '../store/events.ts';
import { enterStep, markSucceeded } from '../store/operation-states.ts';
import { forgetWorkflowIdsOf, replaceOutcomes } from '../store/operations.ts';
import { deleteReservations, lockReservationsFor } from '../store/reservations.ts';
import { blockKeys, freeKeysExcept, retainKeys, trimRetentions } from '../store/retentions.ts';
import { refuseLapsedDiscard } from './duplicates.ts';
import { forgetMentions, rememberOwner, type KeyContext } from './keys.ts';
import { alignLinks, editLinks, openLinks } from './links.ts';

/** Closes the account, and keeps its keys blocked. Returns nothing if the operation has been stopped. */
export async function beginClosure(
  tx: Transaction,
  context: KeyContext,
  operationId: string,
  runId?: string,
) {
  if (await refuseLapsedDiscard(tx, operationId)) return undefined;
  const { plan } = (await enterStep(tx, operationId, 'close', runId)) ?? {};
  if (plan?.kind !== 'close') return undefined;
  const { links, save } = await openLinks(tx, plan.account.id);
  await close(tx, context, operationId, plan);
  await save(atClosure(links, plan, plannedLinks(plan, calledBy(plan, context))), 'closed');
  return plan;
}

const calledBy = (plan: ClosePlan, { config }: KeyContext) =>
  provisionersOf(plan, config.provision).map(({ name }) => name);

/** Lets the keys go, and ends the operation. `owed` are the provisioners that an abandoned closure has not told. */
export async function finishClosure(
  tx: Transaction,
  context: KeyContext,
  operationId: string,
  owed: string[] = [],
): Promise<void> {
  const { plan } = (await enterStep(tx, operationId, 'release')) ?? {};
  if (plan?.kind !== 'close') return;
  const { account, givenUp, keep = [] } = plan;
  // A restored database may have lost the closure's first transaction. If so, do it again.
  if ((await lockAccount(tx, account.id))?.state === 'open') await beginClosure(tx, context, operationId);
  await editLinks(tx, account.id, (links) => afterClosure(links, plan, calledBy(plan, context), owed));
  const held = await findClaimsOf(tx, account.id);
  await forgetMentions(tx, context, held, account.id);
  await releaseClaims(tx, operationId);

  // What an erasure keeps may have been retained since an earlier change or closure.
  const toRetain = held.filter(
    (key) => key.operationId === operationId || (key.state !== null && keep.includes(key.type)),
  );
  await retainKeys(tx, account.id, toRetain, givenUp);
  await trimRetentions(tx, account.id, plan);
  const kept = keep.filter((type) => toRetain.some((key) => key.type === type));
  if (plan.erase) await erase(tx, operationId, account.id, kept);
  await markSucceeded(tx, operationId, { kind: 'done' });
}

async function close(
  tx: Transaction,
  context: KeyContext,
  operationId: string,
  { account, discards }: ClosePlan,
) {
  if (!(await markClosed(tx, account.id))) return;
  const keyTypes = Object.keys(account.keys);
  const discarded = discards ? await findOpenDuplicate(tx, discards) : undefined;
  await rememberOwner(
    tx,
    context,
    (await findClaimsOf(tx, account.id)).filter(({ state }) => state === 'owned'),
  );
  await blockKeys(tx, account.id, operationId);
  await dropLapsedDuplicates(tx, account.id);
  await appendEvents(tx, [
    { type: 'account.closed', data: { accountId: account.id, keyTypes, operationId } },
    ...(discarded ? [duplicateEvent('duplicate.discarded', discarded)] : []),
  ]);
}

async function erase(tx: Transaction, operationId: string, accountId: string, keep: string[]): Promise<void> {
  const reservations = await lockReservationsFor(tx, accountId);
  await deleteReservations(tx, reservations);
  await freeKeysExcept(tx, accountId, keep);
  await forgetWorkflowIdsOf(tx, accountId);
  await markErased(tx, accountId);
  await alignLinks(tx, accountId);
  await replaceOutcomes(
    tx,
    accountId,
    refuse('gone', 'The account that this request was about has been erased.'),
  );
  await appendEvents(tx, [
    ...reservations.map((reservationId) => ({
      type: 'reservation.released' as const,
      data: { reservationId },
    })),
    { type: 'account.erased', data: { accountId, operationId, kept: keep.length > 0 ? keep : undefined } },
  ]);
}
