// Suspending and reinstating take no key. Each is one transaction, and the provisioners hear of it through their links.
import type { Config } from '../config/config.ts';
import { canFindUsers } from '../config/provisioner.ts';
import type { Account } from '../model/account.ts';
import { fallBehind } from '../model/link.ts';
import { conflict, NO_SUCH_ACCOUNT, refuse, STALE, type Outcome } from '../model/outcome.ts';
import type { AccountPlan } from '../model/plan.ts';
import { linkTo } from '../model/routing.ts';
import { refuseKeepingPrivate, type Expected } from '../registry/planner.ts';
import { mayBelong } from '../registry/provisioning.ts';
import { findOpenAccount, lockAccount } from '../store/accounts.ts';
import type { Transaction } from '../store/database.ts';
import { appendEvents } from '../store/events.ts';
import { lockUnfinishedOf, replacePlan } from '../store/operations.ts';
import { isErasurePlanned, setSuspension, type Grace } from '../store/suspensions.ts';
import { editLinks } from './links.ts';

const BEING_CLOSED = refuse('conflict', 'This account is being closed.', [conflict('id', 'pending')]);

const ERASURE_PLANNED = refuse(
  'conflict',
  'This account is to be erased. Add erase=true to move that date, or reinstate the account to call the erasure off.',
);

export interface Suspension {
  suspended: boolean;
  reason?: string;
  grace?: Grace;
}

export async function changeSuspension(
  tx: Transaction,
  config: Config,
  id: string,
  { suspended, reason, grace }: Suspension,
  expected?: Expected,
): Promise<Outcome> {
  const refusal = refuseKeepingPrivate(config, grace?.closure.keep);
  if (refusal) return refusal;
  // Lock the operation before the account, as a commit does. Then look again: an operation may be recorded between the
  // two locks.
  await lockUnfinishedOf(tx, id);
  await lockAccount(tx, id);
  const unfinished = await lockUnfinishedOf(tx, id);

  const previous = await findOpenAccount(tx, id);
  if (!previous) return NO_SUCH_ACCOUNT;
  if (expected && !expected.includes(previous.version)) return STALE;
  if (unfinished?.kind === 'close' && (!suspended || grace)) return BEING_CLOSED;
  if (grace && !grace.closure.erase && (await isErasurePlanned(tx, id))) return ERASURE_PLANNED;
  const flips = suspended !== (previous.suspended ?? false);
  if (!flips && !grace) return { kind: 'changed', account: previous };

  await setSuspension(tx, id, suspended, grace);
  const account = (await findOpenAccount(tx, id)) ?? previous;
  if (unfinished?.plan && 'account' in unfinished.plan) {
    await replacePlan(tx, unfinished.id, amend(unfinished.plan, account));
  }
  if (flips) await markLinksBehind(tx, config, previous);
  const { version, closesAt } = account;
  const data = { accountId: id, version, reason, closesAt, erase: grace?.closure.erase };
  await appendEvents(tx, [{ type: suspended ? 'account.suspended' : 'account.reinstated', data }]);
  return grace ? { kind: 'done' } : { kind: 'changed', account };
}

/**
 * Updates an unfinished write's plan for the suspension, so that the write can still commit, and none of its calls
 * lifts the suspension.
 */
function amend(plan: AccountPlan, { suspended, closesAt, updatedAt }: Account): AccountPlan {
  const rebase = (account: Account) => ({
    ...account,
    suspended,
    closesAt,
    updatedAt,
    version: account.version + 1,
  });
  const previous = plan.kind === 'change' && { previous: rebase(plan.previous) };
  return { ...plan, ...previous, account: rebase(plan.account), amended: true };
}

async function markLinksBehind(tx: Transaction, { provision }: Config, account: Account): Promise<void> {
  await editLinks(tx, account.id, (links) => {
    const all = new Map(links.map((link) => [link.provisioner, link]));
    for (const entry of provision) {
      const link = linkTo(entry, { account, isOpen: true, links }, mayBelong);
      // Keycloak and SCIM know a user only by its ref.
      const hasNoUser = link.holds === 'unknown' && canFindUsers(entry);
      if (link.wanted && !hasNoUser) all.set(entry.name, fallBehind(link, account));
    }
    return [...all.values()];
  });
}
