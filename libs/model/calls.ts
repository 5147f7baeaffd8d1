import type { ProvisionCall } from '../client/resources.ts';
import type { ProvisionerEntry } from '../config/provisioner.ts';
import type { Account } from './account.ts';
import type { AccountPlan, Plan, PlannedProvisioner } from './plan.ts';

/** What an operation has sent to one provisioner. A try is counted before it is sent, so that a crash cannot hide it. */
export interface Calls {
  /** Tries of the create or update. */
  sent?: number;
  /** The tries that never arrived. */
  missed?: number;
  /** The tries that were refused, or that failed in a way that rules out an effect. */
  harmless?: number;
  /** The tries that the provisioner accepted. Counted only if it gave a ref, or if its undo may need a second look. */
  done?: number;
  /** Set once the provisioner has accepted the undo or the delete. */
  told?: number;
  /** Tries of the undo or the delete that failed. */
  unheard?: number;
  /** Set if the provisioner said that the account's user is not there. */
  missing?: number;
  /** Set if a sync has called the provisioner about this account after the operation did. */
  crossed?: number;
  ref?: string;
  /** What the provisioner had before the update, for the undo to put back. */
  memo?: unknown;
}

export function planProvisioner(entry: ProvisionerEntry): PlannedProvisioner {
  const { name, secrets, giveUpAfter, lookAgainAfter } = entry;
  return { name, secrets, giveUpAfterMs: giveUpAfter, lookAgainAfterMs: lookAgainAfter };
}

/** The provisioners that a plan calls. A plan of version 0.1 names none, and is for all that are configured. */
export function provisionersOf(plan: Plan, configured: ProvisionerEntry[]): PlannedProvisioner[] {
  if (!('account' in plan)) return [];
  const { provisioners: planned = configured.map(planProvisioner), links = [] } = plan;
  if (plan.kind !== 'close') return planned;
  // During a roll-out, the process that planned this closure may lack a new provisioner that already has the account.
  const known = [...planned, ...links].map(({ name }) => name);
  const added = configured.filter(({ name, required }) => required && !known.includes(name));
  return [...planned, ...added.map(planProvisioner)];
}

export const callsProvisioners = (plan: Plan) => provisionersOf(plan, []).length > 0;

/** How far an operation has come with its provisioners. */
export interface Progress {
  plan: Plan | null;
  calls: Record<string, Calls | undefined>;
  provisionerCalled: boolean;
}

/** The provisioners that are still owed an undo or a delete, in the order to tell them: the last first. */
export function findUntold({ plan, calls, provisionerCalled }: Progress, configured: ProvisionerEntry[]) {
  // A worker of version 0.1 notes that it has made a call, but not to whom. Then every provisioner is owed the undo.
  const isUncounted = provisionerCalled && !Object.values(calls).some((to) => to?.sent);
  const all = plan?.kind === 'close' || isUncounted;
  return (plan ? provisionersOf(plan, configured) : [])
    .filter(({ name }) => (all || calls[name]?.sent) && !calls[name]?.told)
    .toReversed();
}

export const wasNeverReached = ({ sent, missed = 0 }: Calls = {}) => sent === missed;

export const hadNoEffect = ({ sent, missed = 0, harmless = 0 }: Calls = {}) => sent === missed + harmless;

/** True if a try went unanswered, and so may take effect at any time. */
export const mayYetLand = ({ sent = 0, missed = 0, harmless = 0, done = 0 }: Calls = {}) =>
  sent > missed + harmless + done;

/** Adds the ids that provisioners have given in this operation. */
export function withRefs(account: Account, calls: Progress['calls']): Account {
  const given = Object.entries(calls).flatMap(([name, to]) => (to?.ref ? [[name, to.ref] as const] : []));
  return given.length > 0 ? { ...account, refs: { ...account.refs, ...Object.fromEntries(given) } } : account;
}

export function callFor(
  action: ProvisionCall['action'],
  operationId: string,
  plan: AccountPlan,
  calls: Progress['calls'],
  planned?: PlannedProvisioner,
): ProvisionCall {
  const restores = plan.kind === 'create' ? plan.restores : planned?.restores;
  return {
    action,
    operationId,
    account: withRefs(plan.account, calls),
    ...(plan.kind === 'change' && planned?.action !== 'create' && { previous: plan.previous }),
    ...(restores && planned?.ref === undefined && { restores }),
    ...(plan.kind === 'close' && { erase: plan.erase }),
  };
}
