// A run that began under version 0.1 has one step for all provisioners, and that step names none of them.
import { provisionersOf } from '../libs/model/calls.ts';
import type { Services } from '../libs/operations/services.ts';
import type { Gateways } from '../libs/provisioners/gateway.ts';
import { countCall } from '../libs/store/calls.ts';
import { enterStep } from '../libs/store/operation-states.ts';
import { findOperation } from '../libs/store/operations.ts';
import { Fault } from '../libs/telemetry/fault.ts';
import type { Failure } from '../workflows/contract.ts';
import { keptAlive } from './context.ts';
import type { provisionActivities } from './provision.ts';
import { findOwed, sendOwed, type undoOrDeleteActivities } from './undo-or-delete.ts';

type Current = ReturnType<typeof provisionActivities> & ReturnType<typeof undoOrDeleteActivities>;

/** The activities that call a provisioner, made to take such a step too. With a name, each is the `current` one. */
export function servingRunsOf01(services: Services, gateways: Gateways, current: Current) {
  const { db, config } = services;

  const provisionAtAll = keptAlive(async (operationId: string): Promise<Failure | undefined> => {
    const { plan } = (await findOperation(db, operationId)) ?? {};
    if (!plan) return { reason: 'cancelled' };
    const all = provisionersOf(plan, config.provision);
    if (all.length === 0) throw new Fault("This worker's configuration has no provisioner");
    let failure: Failure | undefined;
    for (const { name } of all) failure ??= await current.provision(operationId, name);
    return failure;
  });

  const sendToAll = keptAlive(async (action: 'undo' | 'delete', operationId: string): Promise<undefined> => {
    if (action === 'delete' && !(await db.transaction((tx) => enterStep(tx, operationId, 'provision'))))
      return;
    for (const owed of await findOwed(services, operationId)) {
      await sendOwed(services, gateways, action, owed);
      await countCall(db, operationId, owed.planned.name, 'told');
    }
  });

  return {
    ...current,
    provision: (operationId: string, name?: string) =>
      name === undefined ? provisionAtAll(operationId) : current.provision(operationId, name),
    undoAtProvisioner: (operationId: string, name?: string, look?: 'first') =>
      name === undefined
        ? sendToAll('undo', operationId)
        : current.undoAtProvisioner(operationId, name, look),
    deleteAtProvisioner: (operationId: string, name?: string) =>
      name === undefined ? sendToAll('delete', operationId) : current.deleteAtProvisioner(operationId, name),
  };
}
