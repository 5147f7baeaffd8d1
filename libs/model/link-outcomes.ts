// What the end of an operation does to its account's links.
import type { Account } from './account.ts';
import { callFor, hadNoEffect, mayYetLand, type Progress } from './calls.ts';
import { fallBehind, foundNoUser, inStep, isOwed, newLink, type Link } from './link.ts';
import type {
  AccountPlan,
  ChangePlan,
  ClosePlan,
  CreatePlan,
  PlannedLink,
  PlannedProvisioner,
} from './plan.ts';
import { afterDelete, lookAgainIfInDoubt } from './sync.ts';

type Calls = Progress['calls'];

/**
 * The links that an operation affects. Plans of versions 0.1 and 0.2 name none, and get one for each provisioner that
 * they called.
 */
export function plannedLinks(plan: AccountPlan, called: string[]): PlannedLink[] {
  const { links = [] } = plan;
  const others = called.filter((name) => !links.some((link) => link.name === name));
  const wanted = plan.kind !== 'close';
  return [...links, ...others.map((name) => ({ name, wanted, holds: 'unknown' as const }))];
}

function eachPlanned(
  links: Link[],
  planned: PlannedLink[],
  change: (link: Link, planned: PlannedLink) => Link,
) {
  const all = new Map(links.map((link) => [link.provisioner, link]));
  for (const one of planned)
    all.set(one.name, change(all.get(one.name) ?? newLink(one.name, one.holds), one));
  return [...all.values()];
}

const unsuspended = ({ suspended, ...account }: Account): Account => account;

/**
 * The links once a create or a change has committed. A provisioner that the saga did not call falls behind, for a sync
 * to tell.
 */
export function afterCommit(links: Link[], plan: CreatePlan | ChangePlan, calls: Calls): Link[] {
  const previous = plan.kind === 'change' ? plan.previous : undefined;
  return eachPlanned(
    links,
    plannedLinks(plan, Object.keys(calls)),
    (stored, { name, wanted, holds, ref, later }) => {
      if (ref === null) return inStep({ ...stored, wanted, holds: 'unlinked', ref });
      if (ref !== undefined) {
        const linked = inStep({ ...stored, wanted, holds: 'user', ref });
        const isBehind = later === true || plan.account.suspended === true;
        return isBehind
          ? fallBehind(linked, unsuspended((later ? previous : undefined) ?? plan.account))
          : linked;
      }

      const link = {
        ...stored,
        wanted,
        holds: wanted && stored.holds === 'unlinked' ? 'nothing' : stored.holds,
      } as const;
      const sent = calls[name];
      if (!sent?.sent) return later ? fallBehind(link, previous) : link;

      const creates =
        !previous || plan.provisioners?.some((one) => one.name === name && one.action === 'create');
      const kept = holds === 'unknown' && link.holds === 'remains' ? holds : link.holds;
      // A sync that came after the update may have created the user that the update did not find.
      const isMissing = sent.missing && !sent.crossed;
      const answered: Link = {
        ...link,
        holds: isMissing ? foundNoUser(kept) : creates || sent.ref ? 'user' : kept,
        ref: sent.ref ?? link.ref,
      };
      // The account was suspended or reinstated after this operation's create may have gone out.
      if (creates) return plan.amended ? fallBehind({ ...answered, repair: 'overwrite' }) : inStep(answered);
      if (!isOwed(link) && !sent.crossed) return inStep(answered);
      return fallBehind({ ...answered, had: link.had && { ...plan.account, suspended: link.had.suspended } });
    },
  );
}

/**
 * At the start of a closure, no link wants the account any more. A sync tells the provisioners that the closure does
 * not wait for.
 */
export function atClosure(links: Link[], plan: ClosePlan, planned: PlannedLink[]): Link[] {
  return eachPlanned(links, planned, (stored, { holds, later }) => {
    // Version 0.2 restores an account without updating its links. The link then says `remains`, and the plan rightly
    // says `unknown`.
    const isStale = holds === 'unknown' && stored.holds === 'remains';
    const link = { ...stored, wanted: false, erase: plan.erase, holds: isStale ? holds : stored.holds };
    return later ? fallBehind(link, plan.account) : link;
  });
}

/**
 * At the end of a closure. If it was abandoned, the `untold` provisioners have not accepted the delete, and a sync
 * takes that over.
 */
export function afterClosure(links: Link[], plan: ClosePlan, called: string[], untold: string[]): Link[] {
  return eachPlanned(links, plannedLinks(plan, called), (stored, { name }) => {
    if (!called.includes(name)) return stored;
    const link = { ...stored, wanted: false, erase: plan.erase };
    return untold.includes(name) ? fallBehind(link, plan.account) : lookAgainIfInDoubt(afterDelete(link));
  });
}

/** Leaves the undo of an abandoned create or update to the links of the provisioners that have not accepted it. */
export function owingUndo(
  links: Link[],
  operation: { id: string; plan: AccountPlan; calls: Calls },
  untold: PlannedProvisioner[],
): Link[] {
  const { id, plan, calls } = operation;
  const names = untold.map(({ name }) => name);
  return eachPlanned(
    links,
    plannedLinks(plan, names).filter(({ name }) => names.includes(name)),
    (link, { name }) => {
      const planned = untold.find((one) => one.name === name);
      const sent = calls[name];
      const call = callFor('undo', id, plan, calls, planned);
      const unsettled = { ...call, action: 'undo' as const, memo: sent?.memo, mayRefuse: hadNoEffect(sent) };
      const doubtMs = mayYetLand(sent) ? (planned?.lookAgainAfterMs ?? null) : null;
      // The undo is all that is owed, unless the link has more to send anyway.
      const behind = isOwed(link) || sent?.crossed ? fallBehind({ ...link, unsettled }, call.previous) : link;
      return { ...behind, state: 'behind', unsettled, doubtMs, waitMs: 0 };
    },
  );
}
