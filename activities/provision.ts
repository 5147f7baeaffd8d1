import { callFor, provisionersOf } from '../libs/model/calls.ts';
import { refusalFor, type Violation } from '../libs/model/outcome.ts';
import type { AccountPlan, PlannedProvisioner } from '../libs/model/plan.ts';
import { unseal } from '../libs/model/secrets.ts';
import type { Services } from '../libs/operations/services.ts';
import { QUICK_MS, type Gateways, type Sender } from '../libs/provisioners/gateway.ts';
import { NoEffect, NotReached } from '../libs/provisioners/provisioner.ts';
import { beginCall, countCall, noteMemo } from '../libs/store/calls.ts';
import { markUndoing } from '../libs/store/operation-states.ts';
import { findOperation } from '../libs/store/operations.ts';
import { LATE, within } from '../libs/telemetry/patience.ts';
import type { Failure } from '../workflows/contract.ts';
import { keptAlive, operationRun } from './context.ts';
import { inLine, inTurn, type Address } from './turns.ts';

/** How long this worker keeps a slow call's result for the `provision` step, which another worker may take instead. */
const KEEP_SLOW_CALL_MS = 30_000;

const CANCELLED: Failure = { reason: 'cancelled' };

export function provisionActivities(services: Services, gateways: Gateways) {
  const { db, config, settings } = services;
  const slowCalls = new Map<string, Promise<Failure | undefined>>();

  function secretsFor({ sealedSecrets }: AccountPlan, { secrets: listed }: PlannedProvisioner) {
    if (!sealedSecrets || listed.length === 0) return undefined;
    const all = unseal(sealedSecrets, settings.DIBS_SECRETS_KEY);
    if (!all) throw new NoEffect("This worker's DIBS_SECRETS_KEY is not the one that encrypted the secrets");
    const given = Object.entries(all).filter(([name]) => listed.includes(name));
    return given.length > 0 ? Object.fromEntries(given) : undefined;
  }

  /** One try at one provisioner. */
  async function call(operationId: string, name: string): Promise<Failure | undefined> {
    const gateway = gateways.get(name);
    const { plan, state } = (await findOperation(db, operationId)) ?? {};
    if (state !== 'open' || !plan || !('account' in plan)) return CANCELLED;
    const planned = provisionersOf(plan, config.provision).find((one) => one.name === name);
    if (!planned) return CANCELLED;

    const toFind = gateway.canFind ? planned.ref : undefined;
    if (planned.action === 'check' && toFind === undefined) return undefined;

    const tryWith = async (sender: Sender) => {
      if (toFind !== undefined && !(await sender.find(toFind))) {
        const errors = [{ field: `refs.${name}`, code: 'no_user', message: 'No user there has this id.' }];
        return refuse(operationId, name, { errors });
      }
      if (planned.action === 'check') return undefined;
      return inTurn(services, gateway, sender, plan, planned, (address) =>
        send(sender, operationId, planned, address),
      );
    };
    // An update with nothing to write must not wait for a system that is down.
    const isPlainUpdate = plan.kind === 'change' && planned.action !== 'create' && toFind === undefined;
    const onlyLooks =
      isPlainUpdate &&
      gateway.onlyLooks({
        ...callFor('update', operationId, plan, {}, planned),
        secrets: secretsFor(plan, planned),
      });
    return onlyLooks ? tryWith(gateway) : inLine(gateway, tryWith);
  }

  /** Sends the create or the update, and notes what came of it. */
  async function send(sender: Sender, operationId: string, planned: PlannedProvisioner, address: Address) {
    const { name } = planned;
    // `beginCall` reads the plan again, because a suspension may have amended it while this step waited for the link's
    // turn.
    const open = await beginCall(db, operationId, name, operationRun()?.runId);
    if (!open || !('account' in open.plan)) return CANCELLED;
    const { plan, calls } = open;

    let result;
    try {
      const secrets = secretsFor(plan, planned);
      const action = plan.kind === 'create' || planned.action === 'create' ? 'create' : 'update';
      const call = await address(callFor(action, operationId, plan, calls, planned), calls[name]?.ref);
      const remember = (memo: unknown) => noteMemo(db, operationId, name, memo);
      result = await sender.send(
        { ...call, ...(secrets && { secrets }) },
        { remember, memo: calls[name]?.memo },
      );
    } catch (error) {
      const counter = error instanceof NotReached ? 'missed' : 'harmless';
      if (error instanceof NoEffect) await countCall(db, operationId, name, counter);
      throw error;
    }

    if (result.kind === 'refused') return refuse(operationId, name, result, true);
    if (result.ref ?? planned.lookAgainAfterMs) await countCall(db, operationId, name, 'done', result.ref);
    if (result.missing) await countCall(db, operationId, name, 'missing');
    return undefined;
  }

  /**
   * Starts the undo. The provisioner's reasons go straight into the operation's row, so that Temporal never sees them.
   */
  async function refuse(
    operationId: string,
    name: string,
    { errors, status }: { errors: Violation[]; status?: number },
    wasSent = false,
  ): Promise<Failure> {
    const failure: Failure = { reason: 'provision_refused', provisioner: name, status };
    await db.transaction(async (tx) => {
      if (wasSent) await countCall(tx, operationId, name, 'harmless');
      await markUndoing(tx, operationId, refusalFor(failure, errors));
    });
    return failure;
  }

  return {
    /**
     * The first try, as a local activity. Returns `later` if the provisioner is slow or down: the workflow then runs
     * `provision`.
     */
    async tryProvisioner(operationId: string, name: string): Promise<Failure | 'later' | undefined> {
      if (!gateways.get(name).isQuick) return 'later';
      const calling = call(operationId, name);
      const result = await within(QUICK_MS, calling);
      if (result !== LATE) return result;
      // The call goes on, and `provision` picks up its result. Breaking it off would leave in doubt what the
      // provisioner has done.
      slowCalls.set(operationId + name, calling);
      setTimeout(() => slowCalls.delete(operationId + name), KEEP_SLOW_CALL_MS).unref();
      return 'later';
    },

    provision: keptAlive(async (operationId: string, name: string): Promise<Failure | undefined> => {
      const calling = slowCalls.get(operationId + name);
      slowCalls.delete(operationId + name);
      return calling ?? call(operationId, name);
    }),
  };
}
