import { provisionersOf } from '../libs/model/calls.ts';
import { beginClosure, finishClosure } from '../libs/operations/closure.ts';
import type { Services } from '../libs/operations/services.ts';
import { announce, operationRun } from './run.ts';

export const closeActivities = ({ db, config, digest, log }: Services) => ({
  /** Closes the account. Its keys stay blocked until `letKeysGo`. */
  async close(operationId: string): Promise<'closed' | 'tell_provisioner' | 'stopped'> {
    const plan = await db.transaction((tx) =>
      beginClosure(tx, { config, digest }, operationId, operationRun()?.runId),
    );
    if (!plan) return 'stopped';
    return provisionersOf(plan, config.provision).length > 0 ? 'tell_provisioner' : 'closed';
  },

  async letKeysGo(operationId: string): Promise<void> {
    await db.transaction((tx) => finishClosure(tx, { config, digest }, operationId));
    announce('succeeded');
    log.info({ operationId, outcome: 'closed' }, 'Operation succeeded');
  },
});
