// The start of a comparison, and what the repair of one of its findings does to a link.
import type { Config } from '../config/config.ts';
import { canListUsers } from '../config/provisioner.ts';
import type { Comparison, ComparisonOptions, Finding } from '../model/comparison.ts';
import { fallBehind, inStep, isOwed, newLink, withLink, type Link } from '../model/link.ts';
import { refuse, refuseInvalid, type Refusal } from '../model/outcome.ts';
import { findAccount, lockAccount } from '../store/accounts.ts';
import { insertComparison } from '../store/comparisons.ts';
import type { Transaction } from '../store/database.ts';
import type { Repair } from '../store/findings.ts';
import { findUnfinishedOf } from '../store/operations.ts';
import { findRefUsers, lockRefs } from '../store/refs.ts';
import { NO_SUCH_PROVISIONER } from './link-repairs.ts';
import { openLinks } from './links.ts';

export const ALREADY_RUNNING = refuse('conflict', 'A sync of this provisioner is running. Wait for its end.');

const invalid = (field: string, message: string) => refuseInvalid([{ field, code: 'invalid', message }]);

/** Only records the comparison. A worker then starts its workflow, so `dibs sync` needs no connection to Temporal. */
export async function startComparison(
  tx: Transaction,
  config: Config,
  name: string,
  options: ComparisonOptions,
): Promise<Comparison | Refusal> {
  const entry = config.provision.find((one) => one.name === name);
  if (!entry) return NO_SUCH_PROVISIONER;
  if (!canListUsers(entry) && !options.assumeAbsent) {
    return invalid(
      'assumeAbsent',
      'This provisioner has no "list", so Dibs cannot see its users. Give it one, or let Dibs assume that an account with no link there has no user.',
    );
  }
  if (options.match?.some((type) => !config.keys.has(type))) {
    return invalid('match', `There is no such key type. Use one of: ${[...config.keys.keys()].join(', ')}.`);
  }
  return (await insertComparison(tx, name, options)) ?? ALREADY_RUNNING;
}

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
  // A sync may have given the link a user since the comparison. The account's version would not show that.
  const hasGainedUser = link.holds === 'user' && (situation === 'absent' || situation === 'matched');
  if (hasGainedUser || (isOwed(link) && link.unsettled) || link.state === 'behind') return PASSED_OVER;

  const replace = (repaired: Link) => save(withLink(links, repaired));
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
