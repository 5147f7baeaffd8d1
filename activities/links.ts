import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { cancellationSignal } from '@temporalio/activity';
import type { Services } from '../libs/operations/services.ts';
import type { Gateways } from '../libs/provisioners/gateway.ts';
import { endTurn, findSyncError, takeDueTurn, type Turn } from '../libs/store/links.ts';
import { Fault } from '../libs/telemetry/fault.ts';
import { withHeartbeat } from './context.ts';
import { syncOnce } from './sync.ts';

/** Enough syncs that one slow call holds up no other, and too few to crowd out live writes. */
const SYNCS_AT_ONCE = 4;
/** After this the step starts no more syncs, so that the Web UI gets its count or its error. */
const BATCH_MS = 10_000;
const LOOK_EVERY_MS = 250;
/** A provisioner that is down is not sent its whole backlog in a rush. */
const PAUSE_AFTER_FAILURE_MS = 500;

export function linkActivities(services: Services, gateways: Gateways) {
  const { db } = services;

  /** True unless the provisioner failed or refused. */
  async function sync(turn: Turn): Promise<boolean> {
    const cause = await syncOnce(services, gateways.get(turn.provisioner), turn).finally(() =>
      endTurn(db, turn),
    );
    if (cause) await sleep(PAUSE_AFTER_FAILURE_MS);
    return !cause;
  }

  async function syncDue(provisioner: string): Promise<number> {
    const { turnMs: ms } = gateways.get(provisioner);
    const endsAt = Date.now() + BATCH_MS;
    const running = new Set<Promise<unknown>>();
    let synced = 0;
    let failure: Error | undefined;

    while (Date.now() < endsAt && !failure && !cancellationSignal().aborted) {
      const turn =
        running.size < SYNCS_AT_ONCE &&
        (await takeDueTurn(db, { id: randomUUID(), provisioner, ms }, running.size > 0));
      if (turn) {
        const one: Promise<unknown> = sync(turn)
          .then((isDone) => (synced += Number(isDone)))
          .catch((error: unknown) => (failure = error as Error))
          .finally(() => running.delete(one));
        running.add(one);
      } else if (running.size > 0 || (await findSyncError(db, provisioner))) {
        await Promise.race([...running, sleep(LOOK_EVERY_MS)]);
      } else {
        return synced;
      }
    }
    await Promise.all(running);
    if (failure) throw failure;
    const cause = synced === 0 && (await findSyncError(db, provisioner));
    if (cause) throw new Fault(cause);
    return synced;
  }

  return {
    /**
     * Returns how many links it synced. If it synced none and some are failing, it throws, so that the Web UI shows
     * why.
     */
    syncBatch: (name: string) => withHeartbeat(syncDue(name)),
  };
}
