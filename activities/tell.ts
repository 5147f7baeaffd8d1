import ms from 'ms';
import type { ProvisionCall } from '../libs/client/resources.ts';
import { titleOf } from '../libs/config/provisioner.ts';
import { callFor, findUntold, hadNoEffect, mayYetLand, wasNeverReached } from '../libs/model/calls.ts';
import type { Services } from '../libs/operations/services.ts';
import type { Callers } from '../libs/provisioners/callers.ts';
import { NotReached } from '../libs/provisioners/provisioner.ts';
import { noteAnswer } from '../libs/store/calls.ts';
import { enterStep, noteFault } from '../libs/store/operation-states.ts';
import { findOperation } from '../libs/store/operations.ts';
import { Fault } from '../libs/telemetry/fault.ts';

/** The calls that a provisioner may not refuse. Without a name, as in a run of version 0.1, each goes to all. */
export function tellActivities({ db, config }: Services, callers: Callers) {
  async function findOwed(operationId: string, name?: string) {
    const operation = await findOperation(db, operationId);
    if (!operation?.plan || !('account' in operation.plan)) return [];
    const { plan, calls } = operation;
    if (!plan.provisioners && config.provision.length === 0) {
      throw new Fault("This worker's configuration has no provisioner");
    }
    return findUntold(operation, config.provision)
      .filter((planned) => name === undefined || planned.name === name)
      .map((planned) => ({ ...planned, plan, calls }));
  }

  async function tell(name: string, call: ProvisionCall, mayRefuse = false): Promise<void> {
    const result = await callers.get(name).send(call);
    if (result.kind === 'done' || mayRefuse) return;
    const how = result.status ? `answered HTTP ${result.status}` : `refused the ${call.action}`;
    throw new Fault(`${titleOf(name)} ${how}`);
  }

  return {
    listUntold: async (operationId: string) => (await findOwed(operationId)).map(({ name }) => name),

    /** Returns how long to wait for a second look, if a call that went unanswered could still land after this. */
    async undoAtProvisioner(operationId: string, only?: string, look?: 'first'): Promise<number | undefined> {
      for (const { name, lookAgainAfterMs, plan, calls } of await findOwed(operationId, only)) {
        // One that has done nothing may well refuse the undo, for the same reason that it refused the call.
        await tell(name, callFor('undo', operationId, plan, calls), hadNoEffect(calls[name])).catch(
          (error: unknown) => {
            // One that has been out of reach all along must not hold up the undo of those before it.
            if (!(error instanceof NotReached && wasNeverReached(calls[name]))) throw error;
          },
        );
        if (look === 'first' && lookAgainAfterMs && mayYetLand(calls[name])) {
          const cause = `${titleOf(name)} left a call unanswered. The undo is repeated after ${ms(lookAgainAfterMs)}`;
          await noteFault(db, operationId, 'undo', cause, name);
          return lookAgainAfterMs;
        }
        await noteAnswer(db, operationId, name, 'told');
      }
      return undefined;
    },

    async deleteAtProvisioner(operationId: string, only?: string): Promise<void> {
      if (!(await db.transaction((tx) => enterStep(tx, operationId, 'provision')))) return;
      for (const { name, plan, calls } of await findOwed(operationId, only)) {
        await tell(name, callFor('delete', operationId, plan, calls));
        await noteAnswer(db, operationId, name, 'told');
      }
    },
  };
}
