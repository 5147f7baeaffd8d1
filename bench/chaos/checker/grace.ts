import type { FeedEvent } from './history.ts';

/** The closures and erasures that a grace period accounts for, and the accounts that are still to get one. */
export function followGracePeriods(feed: FeedEvent[]) {
  const planned = new Map<string | undefined, { closesAt: string; erase?: boolean }>();
  const due = new Set<FeedEvent>();
  for (const event of feed) {
    const { type, timestamp, data } = event;
    const { accountId, closesAt, erase } = data;
    if (closesAt) planned.set(accountId, { closesAt, erase });
    const plan = planned.get(accountId);
    if (!plan) continue;

    const carriesOut = type === 'account.closed' || (type === 'account.erased' && plan.erase);
    if (carriesOut && Date.parse(plan.closesAt) <= Date.parse(timestamp)) due.add(event);
    // An erasure keeps its date if the account is closed sooner.
    const ends =
      type === 'account.closed' ? !plan.erase : /^account\.(reinstated|restored|erased)$/.test(type);
    if (ends) planned.delete(accountId);
  }
  return { due, outstanding: [...planned.keys()] };
}
