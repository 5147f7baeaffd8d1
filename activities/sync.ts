// One sync: note the call on the link, send it, and note the answer.
import { randomUUID } from 'node:crypto';
import { titleOf } from '../libs/config/provisioner.ts';
import type { Account } from '../libs/model/account.ts';
import { wasNeverReached } from '../libs/model/calls.ts';
import { inStep, type Link } from '../libs/model/link.ts';
import type { Operation } from '../libs/model/operation.ts';
import { afterAccepted, afterFailed, afterRefused, nextSync, type Sync } from '../libs/model/sync.ts';
import { editLinks, only, openLinks } from '../libs/operations/links.ts';
import type { Services } from '../libs/operations/services.ts';
import type { Sender } from '../libs/provisioners/caller.ts';
import { NoEffect, type Provisioned } from '../libs/provisioners/provisioner.ts';
import { findAccount } from '../libs/store/accounts.ts';
import { noteAnswer } from '../libs/store/calls.ts';
import type { Transaction } from '../libs/store/database.ts';
import type { Turn } from '../libs/store/links.ts';
import { lockUnfinishedOf } from '../libs/store/operations.ts';
import { describeFault } from '../libs/telemetry/fault.ts';
import { withOwnRefs } from './refs.ts';

/** How soon a sync looks again at an account whose operation is creating or deleting its user. */
const POSTPONE_MS = 2000;

/** Sends the link's next call, if it has one. Call it in the link's turn. Returns why the provisioner did not accept it. */
export async function syncOnce(services: Services, sender: Sender, turn: Turn): Promise<string | undefined> {
  const { db, config, log } = services;
  const { accountId, provisioner: name } = turn;
  const sync = await db.transaction((tx) => beginSync(tx, turn));
  if (!sync) return undefined;
  const { call, link } = sync;
  const owedUndo = link.unsettled?.action === 'undo' ? link.unsettled : undefined;

  const note = (change: (link: Link) => Link) => {
    // An operator may have dismissed the call meanwhile, or a write may have linked another user.
    const ifAwaited = (now: Link) => (now.unsettled?.operationId === call.operationId ? change(now) : now);
    return db.transaction((tx) => editLinks(tx, accountId, only(name, ifAwaited)));
  };

  const entry = config.provision.find((one) => one.name === name);
  let answer: Provisioned;
  try {
    const ref = owedUndo
      ? call.account.refs?.[name]
      : link.holds === 'gone'
        ? undefined
        : (link.ref ?? undefined);
    const isLive = call.action === 'update' && link.holds === 'user';
    const addressed = await withOwnRefs(services, call, name, { ref, isLive });
    const { bulk, failures, doubtMs } = link;
    const looksAgain = doubtMs !== null && doubtMs <= 0;
    // A user's own provisioner may accept an update of a user that has gone. A comparison has looked already.
    const mayHaveGone = call.overwrite && !bulk && isLive && entry?.find !== undefined;
    answer =
      mayHaveGone && ref !== undefined && !(await sender.find(ref))
        ? { kind: 'done', missing: true }
        : await sender.send(addressed, { memo: owedUndo?.memo, looksAgain, bulk, isRetry: failures > 0 });
  } catch (error) {
    const cause = describeFault(error);
    log.warn({ operationId: call.operationId, provisioner: name, cause }, 'Sync failed');
    const lookAgainAfterMs = entry?.lookAgainAfter;
    await note((now) =>
      afterFailed(now, sync, { cause, hadNoEffect: error instanceof NoEffect, lookAgainAfterMs }),
    );
    return cause;
  }

  if (answer.kind === 'done' || owedUndo?.mayRefuse) {
    await note((now) => afterAccepted(now, sync, answer.kind === 'done' ? answer : {}));
    return undefined;
  }
  // The reasons may quote a value, so only the link keeps them.
  const cause = `${titleOf(name)} refused the ${call.action}`;
  const reasons = answer.errors.map(({ field, message }) => `${field}: ${message}`);
  await note((now) => afterRefused(now, sync, [`${cause}.`, ...reasons].join(' ')));
  return cause;
}

async function beginSync(tx: Transaction, { accountId, provisioner: name }: Turn): Promise<Sync | undefined> {
  const operation = await lockUnfinishedOf(tx, accountId);
  const { head, links, save } = await openLinks(tx, accountId);
  const stored = links.find(({ provisioner }) => provisioner === name);
  if (!stored || stored.state === 'in_step' || stored.state === 'missing') return undefined;
  const replace = (link: Link) => save(only(name, () => link)(links));

  const link = { ...stored, wanted: stored.wanted && head?.state === 'open' };
  const owedFor = link.unsettled?.action === 'undo' ? link.unsettled.account : undefined;
  const committed = (await findAccount(tx, accountId))?.account ?? owedFor;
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
  // The operation's retry or undo may now leave other values than this sync does, so it syncs once more when it is done.
  if (operation && hasReached(operation, name)) await noteAnswer(tx, operation.id, name, 'crossed');
  await replace({ ...sync.link, had: link.had });
  return sync;
}

const hasReached = ({ calls }: Operation, name: string) =>
  Boolean(calls[name]?.sent) && !wasNeverReached(calls[name]);

/** The values that a change has given this provisioner, while it waits for a later one. A sync must not take them back. */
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
