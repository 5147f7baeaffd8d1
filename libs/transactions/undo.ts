// The last transaction of an operation that is undone, or that an operator abandons.
import type { Config } from '../config/config.ts';
import { findUntold, hadNoEffect, wasNeverReached } from '../model/calls.ts';
import { owingUndo } from '../model/link-outcomes.ts';
import type { Operation } from '../model/operation.ts';
import { refuse, type Refusal } from '../model/outcome.ts';
import { releaseClaims } from '../store/claims.ts';
import type { Transaction } from '../store/database.ts';
import { appendEvents } from '../store/events.ts';
import { markAbandoned, markFailed, markUndoing } from '../store/operation-states.ts';
import { lockOperation } from '../store/operations.ts';
import { beginClosure, finishClosure } from './closure.ts';
import type { KeyContext } from './keys.ts';
import { editLinks } from './links.ts';

const ABANDONED = refuse('cancelled', 'An operator abandoned the operation. Nothing was changed in Dibs.');

/**
 * Frees the keys, and ends the operation. If it was abandoned, some provisioners may not have accepted the undo, and
 * their links now owe it. Returns nothing if the operation was not undoing.
 */
export async function finishUndo(tx: Transaction, config: Config, id: string) {
  const operation = await lockOperation(tx, id);
  if (operation?.state !== 'undoing' || operation.outcome?.kind !== 'refused') return undefined;
  const { plan, calls } = operation;
  const untold = findUntold(operation, config.provision).filter(({ name }) => !wasNeverReached(calls[name]));
  const owed = plan?.kind === 'create' || plan?.kind === 'change' ? untold : [];
  if (plan && 'account' in plan && owed.length > 0) {
    await editLinks(tx, plan.account.id, (links) => owingUndo(links, { id, plan, calls }, owed));
  }
  const refusal = await markFailed(tx, id, admitSecrets(operation.outcome, operation));
  await releaseClaims(tx, id);
  return refusal && { refusal, owed: owed.map(({ name }) => name) };
}

/** Ends an operation at once, and returns it. Returns nothing if it had finished already. */
export async function abandonOperation(
  tx: Transaction,
  context: KeyContext,
  id: string,
  reason: string,
  actor?: string,
) {
  const operation = await markAbandoned(tx, id);
  if (!operation) return undefined;
  const owed = await endEarly(tx, context, operation, actor);
  const untold = owed.filter((name) => name === operation.provisioner || operation.calls[name]?.unheard);
  const data = { accountId: operation.accountId, operationId: id, reason, untold };
  tx.actor = actor;
  await appendEvents(tx, [{ type: 'operation.abandoned', data }]);
  return operation;
}

/** Returns the provisioners whose links are now owed the operation's undo or delete. */
async function endEarly(
  tx: Transaction,
  context: KeyContext,
  operation: Operation,
  actor?: string,
): Promise<string[]> {
  const { id, kind } = operation;
  if (kind === 'close' && (await beginClosure(tx, context, id))) {
    const owed = findUntold(operation, context.config.provision).map(({ name }) => name);
    await finishClosure(tx, context, id, owed);
    return owed;
  }
  await markUndoing(tx, id, ABANDONED, { actor });
  return (await finishUndo(tx, context.config, id))?.owed ?? [];
}

/** Adds to the refusal that a password may have changed. Dibs never knew the old one, so no undo can put it back. */
function admitSecrets(refusal: Refusal, { plan, calls }: Operation): Refusal {
  if (plan?.kind !== 'change' || !plan.sealedSecrets) return refusal;
  const reached = (plan.provisioners ?? []).filter(
    ({ name, secrets, action }) =>
      secrets.length > 0 && !action && calls[name]?.sent && !hadNoEffect(calls[name]),
  );
  if (reached.length === 0) return refusal;
  const cause = refusal.detail.replace(/ Nothing was changed( in Dibs)?\.$/, '');
  const secrets = [...new Set(reached.flatMap((planned) => planned.secrets))].join(' or the ');
  const where = reached.map(({ name }) => `"${name}"`).join(' and ');
  return {
    ...refusal,
    detail: `${cause} The ${secrets} may have changed at ${where}, which no undo can reverse.`,
  };
}
