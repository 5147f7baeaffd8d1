import { randomUUID } from 'node:crypto';
import type { Account } from '../model/account.ts';
import { wasNeverReached } from '../model/calls.ts';
import { inStep, withLink, type Link } from '../model/link.ts';
import type { Operation } from '../model/operation.ts';
import { nextSync, type Sync } from '../model/sync.ts';
import { findAccount } from '../store/accounts.ts';
import { countCall } from '../store/calls.ts';
import type { Transaction } from '../store/database.ts';
import type { Turn } from '../store/links.ts';
import { lockUnfinishedOf } from '../store/operations.ts';
import { openLinks } from './links.ts';

/** How soon a sync looks again at an account whose operation is creating or deleting its user. */
const POSTPONE_MS = 2000;

/** Chooses the link's next call, and notes it on the link before it is sent. Returns nothing if none is to be sent now. */
export async function beginSync(
  tx: Transaction,
  { accountId, provisioner: name }: Turn,
): Promise<Sync | undefined> {
  const [operation, { head, links, save }, found] = await Promise.all([
    lockUnfinishedOf(tx, accountId),
    openLinks(tx, accountId),
    findAccount(tx, accountId),
  ]);
  const stored = links.find(({ provisioner }) => provisioner === name);
  if (!stored || stored.state === 'in_step' || stored.state === 'missing') return undefined;
  const replace = (link: Link) => save(withLink(links, link));

  const link = { ...stored, wanted: stored.wanted && head?.state === 'open' };
  const owedFor = link.unsettled?.action === 'undo' ? link.unsettled.account : undefined;
  const committed = found?.account ?? owedFor;
  const ahead = operation && writtenBy(operation, name);
  const had = ahead && link.had ? { ...ahead, suspended: link.had.suspended } : link.had;
  const account = ahead ?? committed;
  const sync = account && nextSync({ ...link, had }, account, randomUUID());
  if (!sync) {
    await replace(inStep(link));
    return undefined;
  }
  if (operation && isLeftTo(operation, name, sync)) {
    await replace({ ...link, waitMs: POSTPONE_MS });
    return undefined;
  }
  // The operation's retry or undo could overwrite what this sync sends. `crossed` makes the operation sync once more
  // when it is done.
  if (operation && hasReached(operation, name)) await countCall(tx, operation.id, name, 'crossed');
  await replace({ ...sync.link, had: link.had });
  return sync;
}

const hasReached = ({ calls }: Operation, name: string) =>
  Boolean(calls[name]?.sent) && !wasNeverReached(calls[name]);

/**
 * If an unfinished change has updated this provisioner and now waits for a later one, returns the changed account. A
 * sync must send those values, or it would revert the update.
 */
function writtenBy(operation: Operation, name: string): Account | undefined {
  const { state, plan, provisioner } = operation;
  const hasPassed = state === 'open' && provisioner !== name && hasReached(operation, name);
  return hasPassed && plan?.kind === 'change' ? plan.account : undefined;
}

/** Whether the operation is itself creating or deleting this provisioner's user. */
function isLeftTo(operation: Operation, name: string, { call }: Sync): boolean {
  const { plan } = operation;
  const planned = plan && 'account' in plan ? plan.provisioners?.find((one) => one.name === name) : undefined;
  if (!planned || call.action === 'undo') return false;
  if (plan?.kind === 'close') return call.action === 'delete' && operation.begun;
  return (plan?.kind === 'create' || planned.action === 'create') && hasReached(operation, name);
}
