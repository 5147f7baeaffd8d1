// A sync brings one provisioner to one account's present state. This says which call that takes, and what its answer means.
import type { ProvisionCall } from '../client/resources.ts';
import type { Account } from './account.ts';
import { foundNoUser, inStep, mayHaveUser, needsDelete, type Link } from './link.ts';

/** How long an unanswered call may still land: three times a call's default timeout. */
const LATE_CALL_MS = 30_000;
/** Waits double from half a second up to this, as those of a saga's calls do. */
const MAX_BACKOFF_MS = 40_000;
const FIRST_BACKOFF_MS = 500;

export interface Sync {
  call: ProvisionCall;
  /** The link, as it is to be stored before the call is sent. */
  link: Link;
  isFirstTry: boolean;
}

function actionFor(link: Link): ProvisionCall['action'] | undefined {
  const { wanted, holds, unsettled } = link;
  if (unsettled?.action === 'undo' || unsettled?.action === 'delete') return unsettled.action;
  if (wanted) return unsettled?.action ?? (mayHaveUser(holds) ? 'update' : 'create');
  // The create went unanswered, so Dibs has no ref to delete by. An undo finds the user without one, and stops a create
  // that is still on its way.
  if (unsettled?.action === 'create') return 'undo';
  return needsDelete(link) ? 'delete' : undefined;
}

/** Returns nothing if there is nothing to send. `newId` becomes the `operationId` of a call that is not a retry. */
export function nextSync(link: Link, account: Account, newId: string): Sync | undefined {
  const { unsettled, had, revision } = link;
  const action = actionFor(link);
  if (!action) return undefined;

  if (unsettled?.action === 'undo') {
    const { memo, mayRefuse, ...undo } = unsettled;
    const { suspended } = account;
    const previous = undo.previous && { ...undo.previous, suspended };
    return { call: { ...undo, account: { ...undo.account, suspended }, previous }, link, isFirstTry: false };
  }

  const isRetry = unsettled?.action === (action === 'undo' ? 'create' : action);
  const operationId = isRetry ? unsettled.operationId : newId;
  const restores = link.holds === 'remains' || undefined;
  // An earlier try may have landed with other values, so `previous` no longer says what the provisioner has.
  const repair =
    link.repair ?? (isRetry && action !== 'delete' && unsettled.revision !== revision ? 'overwrite' : null);
  const details = {
    create: { account, restores },
    undo: { account: had ?? account, restores },
    update: { account, previous: had ?? account, overwrite: repair !== null || undefined },
    delete: { account: { ...(had ?? account), suspended: account.suspended }, erase: link.erase },
  }[action];
  const sending =
    isRetry || action === 'undo'
      ? link
      : { ...giveUpOnUpdate(link), unsettled: { action, operationId, revision } };
  return { call: { action, operationId, ...details }, link: { ...sending, repair }, isFirstTry: !isRetry };
}

/**
 * A delete does not wait for an update that went unanswered. Instead, the delete is repeated once that update can no
 * longer land.
 */
const giveUpOnUpdate = (link: Link): Link =>
  link.unsettled?.action === 'update'
    ? { ...link, unsettled: null, doubtMs: Math.max(link.doubtMs ?? 0, LATE_CALL_MS) }
    : link;

const isInDoubt = ({ doubtMs }: Link) => doubtMs !== null && doubtMs > 0;

export function afterDelete(before: Link): Link {
  const link = giveUpOnUpdate(before);
  return { ...link, unsettled: null, holds: link.erase && !isInDoubt(link) ? 'nothing' : 'remains' };
}

/** The link is in step, unless a call that went unanswered could still land. Then it is synced once more, after that. */
export function lookAgainIfInDoubt(link: Link): Link {
  if (!isInDoubt(link)) return inStep(link);
  const { doubtMs, erase } = link;
  return { ...inStep(link), state: 'behind', repair: 'overwrite', erase, doubtMs, waitMs: doubtMs ?? 0 };
}

/** `link` is as it is stored now: a write may have changed it while the call was under way. */
export function afterAccepted(link: Link, sync: Sync, answer: { ref?: string; missing?: boolean }): Link {
  const { call } = sync;
  const goOn = (changes: Partial<Link>): Link => {
    return { ...link, unsettled: null, failures: 0, lastError: null, state: 'behind', waitMs: 0, ...changes };
  };
  const sent = sync.link.unsettled;
  if (sent?.action === 'undo') {
    if (isInDoubt(link)) return goOn({ unsettled: link.unsettled, waitMs: link.doubtMs ?? 0 });
    const hasMore =
      link.had !== null || link.repair !== null || actionFor({ ...link, unsettled: null }) !== 'update';
    return hasMore ? goOn({}) : inStep(link);
  }
  // The create is undone. A delete follows, or a new create if the provisioner should have the account again by then.
  if (call.action === 'undo') return goOn({ holds: 'remains', repair: 'overwrite' });

  const isCurrent = sent?.revision === link.revision;
  if (call.action === 'delete') {
    if (!isCurrent) return goOn({ holds: 'remains' });
    return lookAgainIfInDoubt(afterDelete(link));
  }
  if (answer.missing && link.repair === 'recreate')
    return goOn({ holds: 'nothing', ref: null, repair: null });
  const hasUser = call.action === 'create' || answer.ref !== undefined;
  const holds = answer.missing ? foundNoUser(link.holds) : hasUser ? 'user' : link.holds;
  const ref = answer.ref ?? link.ref;
  return isCurrent ? lookAgainIfInDoubt({ ...link, holds, ref }) : goOn({ holds, ref, had: call.account });
}

/**
 * A refused link waits for an operator or for the account's next write. If that write has come already, it is synced
 * again now.
 */
export function afterRefused(link: Link, sync: Sync, lastError: string): Link {
  const unsettled = sync.call.action === 'undo' ? link.unsettled : null;
  const state = sync.link.revision === link.revision ? 'refused' : 'behind';
  // Keycloak may have disabled the user before it refused an attribute, so `had` no longer says what it has.
  const repair = link.repair ?? (sync.call.action === 'update' ? 'overwrite' : null);
  return { ...link, state, unsettled, repair, lastError, failures: 0, waitMs: 0 };
}

export interface FailedSync {
  cause: string;
  hadNoEffect: boolean;
  lookAgainAfterMs?: number;
}

export function afterFailed(
  link: Link,
  sync: Sync,
  { cause, hadNoEffect, lookAgainAfterMs }: FailedSync,
): Link {
  const mayLand = !hadNoEffect && sync.call.action !== 'undo';
  return {
    ...link,
    unsettled: hadNoEffect && sync.isFirstTry ? null : link.unsettled,
    doubtMs: (mayLand ? lookAgainAfterMs : undefined) ?? link.doubtMs,
    failures: link.failures + 1,
    lastError: cause,
    waitMs: Math.min(FIRST_BACKOFF_MS * 2 ** link.failures, MAX_BACKOFF_MS),
  };
}
