// The last transaction of an operation that is undone.
import type { Config } from '../config/config.ts';
import { findUntold, hadNoEffect, wasNeverReached } from '../model/calls.ts';
import { owingUndo } from '../model/link-outcomes.ts';
import type { Operation } from '../model/operation.ts';
import type { Refusal } from '../model/outcome.ts';
import { releaseClaims } from '../store/claims.ts';
import type { Transaction } from '../store/database.ts';
import { markFailed } from '../store/operation-states.ts';
import { lockOperation } from '../store/operations.ts';
import { editLinks } from './links.ts';

/**
 * Frees the keys, and ends the operation. The provisioners that have not accepted its undo, as when it is abandoned, are
 * owed that. Returns nothing if the operation was not undoing.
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

/** Dibs never knew the old password, so no undo can put it back. */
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
