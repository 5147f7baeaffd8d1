// What the repair of a finding does to its account's link.
import type { Finding } from '../model/comparison.ts';
import { fallBehind, inStep, isOwed, newLink, type Link } from '../model/link.ts';
import { findAccount, lockAccount } from '../store/accounts.ts';
import type { Transaction } from '../store/database.ts';
import type { Repair } from '../store/findings.ts';
import { findUnfinishedOf } from '../store/operations.ts';
import { findRefUsers, lockRefs } from '../store/refs.ts';
import { openLinks } from './links.ts';

export const PASSED_OVER: Repair = { outcome: 'passed_over', note: 'It has changed since it was compared.' };

/** Locks the finding's account, if it has one. Returns nothing if a write has changed the account, or is about to. */
export async function findUnchanged(tx: Transaction, { accountId, version }: Finding) {
  if (accountId === undefined) return {};
  await lockAccount(tx, accountId);
  const { state, account } = (await findAccount(tx, accountId)) ?? {};
  return account?.version === version && !(await findUnfinishedOf(tx, accountId))
    ? { state, account }
    : undefined;
}

/** Links a matched user, or puts the link behind so that a sync overwrites or creates the user. */
export async function repairLink(tx: Transaction, name: string, finding: Finding): Promise<Repair> {
  const { situation, accountId = '', ref = '' } = finding;
  if (situation === 'matched') {
    await lockRefs(tx, { [name]: ref });
    if ((await findRefUsers(tx, accountId, { [name]: ref })).length > 0) return PASSED_OVER;
  }
  if (!(await findUnchanged(tx, finding))) return PASSED_OVER;
  const { links, save } = await openLinks(tx, accountId);
  const link = {
    ...(links.find(({ provisioner }) => provisioner === name) ?? newLink(name, 'unknown')),
    wanted: true,
  };
  // A sync gives a link its user without raising the account's version.
  const hasGainedUser = link.holds === 'user' && (situation === 'absent' || situation === 'matched');
  if (hasGainedUser || (isOwed(link) && link.unsettled) || link.state === 'behind') return PASSED_OVER;

  const replace = (repaired: Link) =>
    save([...links.filter(({ provisioner }) => provisioner !== name), repaired]);
  if (situation === 'matched') {
    await replace(inStep({ ...link, holds: 'user', ref }));
    return { outcome: 'repaired' };
  }
  const toCreate = {
    holds: link.holds === 'remains' ? 'remains' : 'nothing',
    ref: null,
    repair: null,
  } as const;
  await replace({
    ...fallBehind({ ...link, ...(situation === 'differs' ? { repair: 'overwrite' } : toCreate) }),
    bulk: true,
  });
  return { outcome: 'sent' };
}
