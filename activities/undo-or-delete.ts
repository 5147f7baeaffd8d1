// The calls that a provisioner may not refuse: the undo of a create or an update, and the delete of a closure.
import ms from 'ms';
import { titleOf } from '../libs/config/provisioner.ts';
import {
  callFor,
  findUntold,
  hadNoEffect,
  mayYetLand,
  wasNeverReached,
  type Progress,
} from '../libs/model/calls.ts';
import { fallBehind } from '../libs/model/link.ts';
import type { AccountPlan, PlannedProvisioner } from '../libs/model/plan.ts';
import type { Services } from '../libs/operations/services.ts';
import type { Gateways, Sender } from '../libs/provisioners/gateway.ts';
import { NotReached } from '../libs/provisioners/provisioner.ts';
import { countCall } from '../libs/store/calls.ts';
import { enterStep, noteFault } from '../libs/store/operation-states.ts';
import { findOperation } from '../libs/store/operations.ts';
import { Fault } from '../libs/telemetry/fault.ts';
import { editLinks, forProvisioner } from '../libs/transactions/links.ts';
import { keptAlive } from './context.ts';
import { inLine, inTurn, type Address } from './turns.ts';

export const undoOrDeleteActivities = (services: Services, gateways: Gateways) => ({
  /** The provisioners that have yet to accept the operation's undo or delete, in the order to call them. */
  listUntold: async (operationId: string) =>
    (await findOwed(services, operationId)).map(({ planned }) => planned.name),

  /**
   * A call that went unanswered could still land after its undo. If so, the `first` look returns how long the workflow
   * should wait before it sends the undo again.
   */
  undoAtProvisioner: keptAlive(async (operationId: string, name: string, look?: 'first') => {
    const [owed] = await findOwed(services, operationId, name);
    if (!owed) return undefined;
    await sendOwed(services, gateways, 'undo', owed, look !== 'first');
    const { lookAgainAfterMs } = owed.planned;
    if (look === 'first' && lookAgainAfterMs && mayYetLand(owed.calls[name])) {
      const cause = `${titleOf(name)} left a call unanswered. The undo is repeated after ${ms(lookAgainAfterMs)}`;
      await noteFault(services.db, operationId, 'undo', cause, name);
      return lookAgainAfterMs;
    }
    await countCall(services.db, operationId, name, 'told');
    return undefined;
  }),

  deleteAtProvisioner: keptAlive(async (operationId: string, name: string) => {
    if (!(await services.db.transaction((tx) => enterStep(tx, operationId, 'provision')))) return;
    const [owed] = await findOwed(services, operationId, name);
    if (!owed) return;
    await sendOwed(services, gateways, 'delete', owed);
    await countCall(services.db, operationId, name, 'told');
  }),
});

/** An undo or a delete that one provisioner has yet to accept. */
interface Owed {
  operationId: string;
  plan: AccountPlan;
  planned: PlannedProvisioner;
  calls: Progress['calls'];
}

export async function findOwed(
  { db, config }: Services,
  operationId: string,
  name?: string,
): Promise<Owed[]> {
  const operation = await findOperation(db, operationId);
  if (!operation?.plan || !('account' in operation.plan)) return [];
  const { plan, calls } = operation;
  if (!plan.provisioners && config.provision.length === 0) {
    throw new Fault("This worker's configuration has no provisioner");
  }
  return findUntold(operation, config.provision)
    .filter((planned) => name === undefined || planned.name === name)
    .map((planned) => ({ operationId, planned, plan, calls }));
}

/** Throws unless the provisioner accepts the call, or has nothing to undo. */
export async function sendOwed(
  services: Services,
  gateways: Gateways,
  action: 'undo' | 'delete',
  owed: Owed,
  looksAgain = false,
): Promise<void> {
  const { db } = services;
  const { operationId } = owed;
  const { name } = owed.planned;

  async function send(sender: Sender, address: Address): Promise<void> {
    // Read again, because a suspension may have amended the plan while this step waited for the link's turn.
    const [{ plan, planned, calls } = owed] = await findOwed(services, operationId, name);
    const sent = calls[name];
    const call = await address(callFor(action, operationId, plan, calls, planned), sent?.ref);
    const result = await sender.send(call, { memo: sent?.memo, looksAgain });
    // A provisioner that refused the create may refuse its undo for the same reason. It has nothing to undo.
    if (result.kind === 'refused' && !(action === 'undo' && hadNoEffect(sent))) {
      throw new Fault(
        `${titleOf(name)} ${result.status ? `answered HTTP ${result.status}` : `refused the ${action}`}`,
      );
    }
    // A sync suspended the user after the update, and the undo may have put back a copy from before that. So sync again.
    if (sent?.crossed)
      await db.transaction((tx) => editLinks(tx, plan.account.id, forProvisioner(name, fallBehind)));
  }

  try {
    const gateway = gateways.get(name);
    await inLine(gateway, (place) =>
      inTurn(services, gateway, place, owed.plan, owed.planned, (address) => send(place, address)),
    );
  } catch (error) {
    // A provisioner that has been out of reach all along has nothing to undo.
    if (action === 'undo' && error instanceof NotReached && wasNeverReached(owed.calls[name])) return;
    await countCall(db, operationId, name, 'unheard');
    throw error;
  }
}
