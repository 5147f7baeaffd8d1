import ms from 'ms';
import type { ProvisionCall } from '../libs/client/resources.ts';
import { titleOf } from '../libs/config/provisioner.ts';
import { callFor, findUntold, hadNoEffect, mayYetLand, wasNeverReached } from '../libs/model/calls.ts';
import { fallBehind } from '../libs/model/link.ts';
import { editLinks, only } from '../libs/operations/links.ts';
import type { Services } from '../libs/operations/services.ts';
import type { Sender } from '../libs/provisioners/caller.ts';
import type { Callers } from '../libs/provisioners/callers.ts';
import { NotReached } from '../libs/provisioners/provisioner.ts';
import { noteAnswer } from '../libs/store/calls.ts';
import { enterStep, noteFault } from '../libs/store/operation-states.ts';
import { findOperation } from '../libs/store/operations.ts';
import { Fault } from '../libs/telemetry/fault.ts';
import { inLine, keptAlive } from './line.ts';
import { inTurn, type Address } from './turns.ts';

/** The calls that a provisioner may not refuse. Without a name, as in a run of version 0.1, each goes to all. */
export function tellActivities(services: Services, callers: Callers) {
  const { db, config } = services;

  async function findOwed(operationId: string, name?: string) {
    const operation = await findOperation(db, operationId);
    if (!operation?.plan || !('account' in operation.plan)) return [];
    const { plan, calls } = operation;
    if (!plan.provisioners && config.provision.length === 0) {
      throw new Fault("This worker's configuration has no provisioner");
    }
    return findUntold(operation, config.provision)
      .filter((planned) => name === undefined || planned.name === name)
      .map((planned) => ({ planned, plan, calls }));
  }

  type Owed = Awaited<ReturnType<typeof findOwed>>[number];

  async function tell(
    action: ProvisionCall['action'],
    operationId: string,
    owed: Owed,
    looksAgain = false,
  ): Promise<void> {
    const { name } = owed.planned;

    async function send(sender: Sender, address: Address): Promise<void> {
      // A suspension may have amended the plan during the wait for the turn.
      const [{ plan, planned, calls } = owed] = await findOwed(operationId, name);
      const sent = calls[name];
      const call = await address(callFor(action, operationId, plan, calls, planned), sent?.ref);
      const result = await sender.send(call, { memo: sent?.memo, looksAgain });
      // One that has done nothing may well refuse the undo, for the same reason that it refused the call.
      if (result.kind === 'refused' && !(action === 'undo' && hadNoEffect(sent))) {
        throw new Fault(
          `${titleOf(name)} ${result.status ? `answered HTTP ${result.status}` : `refused the ${action}`}`,
        );
      }
      // An undo that puts back a copy of its own would lift a suspension that was synced after the call.
      if (sent?.crossed) await db.transaction((tx) => editLinks(tx, plan.account.id, only(name, fallBehind)));
    }

    try {
      const caller = callers.get(name);
      await inLine(caller, (place) =>
        inTurn(services, caller, place, owed.plan, owed.planned, (address) => send(place, address)),
      );
    } catch (error) {
      // One that has been out of reach all along has nothing to undo.
      if (action === 'undo' && error instanceof NotReached && wasNeverReached(owed.calls[name])) return;
      await noteAnswer(db, operationId, name, 'unheard');
      throw error;
    }
  }

  return {
    listUntold: async (operationId: string) =>
      (await findOwed(operationId)).map(({ planned }) => planned.name),

    /** Returns how long to wait for a second look, if a call that went unanswered could still land after this. */
    undoAtProvisioner: keptAlive(async (operationId: string, only?: string, look?: 'first') => {
      for (const owed of await findOwed(operationId, only)) {
        const { name, lookAgainAfterMs } = owed.planned;
        await tell('undo', operationId, owed, only !== undefined && look !== 'first');
        if (look === 'first' && lookAgainAfterMs && mayYetLand(owed.calls[name])) {
          const cause = `${titleOf(name)} left a call unanswered. The undo is repeated after ${ms(lookAgainAfterMs)}`;
          await noteFault(db, operationId, 'undo', cause, name);
          return lookAgainAfterMs;
        }
        await noteAnswer(db, operationId, name, 'told');
      }
      return undefined;
    }),

    deleteAtProvisioner: keptAlive(async (operationId: string, only?: string) => {
      if (!(await db.transaction((tx) => enterStep(tx, operationId, 'provision')))) return;
      for (const owed of await findOwed(operationId, only)) {
        await tell('delete', operationId, owed);
        await noteAnswer(db, operationId, owed.planned.name, 'told');
      }
    }),
  };
}
