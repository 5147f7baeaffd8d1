// One sync: note the call on the link, send it, and note the answer.
import { titleOf } from '../libs/config/provisioner.ts';
import type { Link } from '../libs/model/link.ts';
import { afterAccepted, afterFailed, afterRefused } from '../libs/model/sync.ts';
import type { Services } from '../libs/operations/services.ts';
import type { Sender } from '../libs/provisioners/gateway.ts';
import { NoEffect, type Provisioned } from '../libs/provisioners/provisioner.ts';
import type { Turn } from '../libs/store/links.ts';
import { describeFault } from '../libs/telemetry/fault.ts';
import { editLinks, forProvisioner } from '../libs/transactions/links.ts';
import { beginSync } from '../libs/transactions/sync.ts';
import { withOwnRefs } from './refs.ts';

/** Sends the link's next call, if it has one. Call it in the link's turn. Returns why the provisioner did not accept it. */
export async function syncOnce(services: Services, sender: Sender, turn: Turn): Promise<string | undefined> {
  const { db, config, log } = services;
  const { accountId, provisioner: name } = turn;
  const sync = await db.transaction((tx) => beginSync(tx, turn), { eager: true });
  if (!sync) return undefined;
  const { call, link } = sync;
  const owedUndo = link.unsettled?.action === 'undo' ? link.unsettled : undefined;

  const note = (change: (link: Link) => Link) => {
    // An operator may have dismissed the call meanwhile, or a write may have linked another user.
    const ifAwaited = (now: Link) => (now.unsettled?.operationId === call.operationId ? change(now) : now);
    return db.transaction((tx) => editLinks(tx, accountId, forProvisioner(name, ifAwaited)), { eager: true });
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
    // A custom provisioner may accept an update of a user that has gone, so look first. For a bulk repair, the
    // comparison has looked.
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
  // The provisioner's reasons may quote a value, so they go into the link, and not into the log or Temporal.
  const cause = `${titleOf(name)} refused the ${call.action}`;
  const reasons = answer.errors.map(({ field, message }) => `${field}: ${message}`);
  await note((now) => afterRefused(now, sync, [`${cause}.`, ...reasons].join(' ')));
  return cause;
}
