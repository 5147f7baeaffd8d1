import type { ScannedClaim } from './claim.ts';

export interface Pair {
  later: ScannedClaim;
  earlier: ScannedClaim;
}

/**
 * In a group of up to this many look-alikes, each is paired with each. For a thousand, that would be half a million
 * cases.
 */
export const MAX_GROUP = 11;

/**
 * Pairs new keys with their look-alikes, among each other and the `stored` ones. In a group that is too large, a key is
 * paired with the earliest alone. Two accounts make one pair for a set.
 */
export function pairUp(fresh: ScannedClaim[], stored: ScannedClaim[]): Pair[] {
  const groups = new Map<string, ScannedClaim[]>();
  const join = (key: ScannedClaim, form: string) => groups.get(form)?.push(key) ?? groups.set(form, [key]);
  for (const key of fresh) for (const form of key.likeness) join(key, form);
  for (const key of stored) {
    for (const form of key.likeness) {
      if (groups.get(form)?.every((member) => member.key !== key.key)) join(key, form);
    }
  }

  const isFresh = new Set(fresh);
  const pairs = new Map<string, Pair>();
  for (const group of groups.values()) {
    if (group.length === 1) continue;
    group.sort((a, b) => a.since - b.since || a.seq - b.seq);
    for (const [place, later] of group.entries()) {
      for (const earlier of group.slice(0, group.length > MAX_GROUP ? 1 : place)) {
        if (later.accountId === earlier.accountId || !(isFresh.has(later) || isFresh.has(earlier))) continue;
        const name = [later.set, ...[later.accountId, earlier.accountId].sort()].join(' ');
        if (!pairs.has(name)) pairs.set(name, { later, earlier });
      }
    }
  }
  return [...pairs.values()];
}
