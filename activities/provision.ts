import { callFor, provisionersOf } from '../libs/model/calls.ts';
import { refusalFor } from '../libs/model/outcome.ts';
import type { AccountPlan, PlannedProvisioner } from '../libs/model/plan.ts';
import { unseal } from '../libs/model/secrets.ts';
import type { Services } from '../libs/operations/services.ts';
import { QUICK_MS, type Callers } from '../libs/provisioners/callers.ts';
import { NoEffect, NotReached } from '../libs/provisioners/provisioner.ts';
import { beginCall, noteAnswer } from '../libs/store/calls.ts';
import { markUndoing } from '../libs/store/operation-states.ts';
import { findOperation } from '../libs/store/operations.ts';
import { Fault } from '../libs/telemetry/fault.ts';
import { LATE, within } from '../libs/telemetry/patience.ts';
import type { Failure } from '../workflows/contract.ts';
import { operationRun } from './run.ts';

/** How long the outcome of a slow call waits for its regular activity, which another worker may have taken. */
const KEEP_SLOW_CALL_MS = 30_000;

export function provisionActivities({ db, config, settings }: Services, callers: Callers) {
  const slowCalls = new Map<string, Promise<Failure | undefined>>();

  function secretsFor({ sealedSecrets }: AccountPlan, { secrets: listed }: PlannedProvisioner) {
    if (!sealedSecrets || listed.length === 0) return undefined;
    const all = unseal(sealedSecrets, settings.DIBS_SECRETS_KEY);
    if (!all) throw new NoEffect("This worker's DIBS_SECRETS_KEY is not the one that encrypted the secrets");
    const given = Object.entries(all).filter(([name]) => listed.includes(name));
    return given.length > 0 ? Object.fromEntries(given) : undefined;
  }

  /** Sends the create or the update once, and notes what came of it. */
  async function call(operationId: string, name: string): Promise<Failure | undefined> {
    const caller = callers.get(name);
    const open = await beginCall(db, operationId, name, operationRun()?.runId);
    const planned = open && provisionersOf(open.plan, config.provision).find((one) => one.name === name);
    if (!planned || !('account' in open.plan)) return { reason: 'cancelled' };
    const { plan, calls } = open;

    let result;
    try {
      const secrets = secretsFor(plan, planned);
      const action = plan.kind === 'create' ? 'create' : 'update';
      result = await caller.send({
        ...callFor(action, operationId, plan, calls),
        ...(secrets && { secrets }),
      });
    } catch (error) {
      const counter = error instanceof NotReached ? 'missed' : 'harmless';
      if (error instanceof NoEffect) await noteAnswer(db, operationId, name, counter);
      throw error;
    }

    if (result.kind === 'done') {
      if (result.ref ?? planned.lookAgainAfterMs) await noteAnswer(db, operationId, name, 'done', result.ref);
      return undefined;
    }
    // Its reasons go straight into the operation's row, so that Temporal never sees them.
    const { status, errors } = result;
    const failure: Failure = { reason: 'provision_refused', provisioner: name, status };
    await db.transaction(async (tx) => {
      await noteAnswer(tx, operationId, name, 'harmless');
      await markUndoing(tx, operationId, refusalFor(failure, errors));
    });
    return failure;
  }

  return {
    /** The first try, as a local activity. `later`: it is slow or down, so go on with `provision`. */
    async tryProvisioner(operationId: string, name: string): Promise<Failure | 'later' | undefined> {
      if (!callers.get(name).isQuick) return 'later';
      const calling = call(operationId, name);
      const result = await within(QUICK_MS, calling);
      if (result !== LATE) return result;
      // The call goes on. Breaking it off would leave in doubt what a slow provisioner has done.
      slowCalls.set(operationId + name, calling);
      setTimeout(() => slowCalls.delete(operationId + name), KEEP_SLOW_CALL_MS).unref();
      return 'later';
    },

    async provision(operationId: string, name?: string): Promise<Failure | undefined> {
      if (name !== undefined) {
        const calling = slowCalls.get(operationId + name);
        slowCalls.delete(operationId + name);
        return calling ?? call(operationId, name);
      }
      // A run of version 0.1 has one step for them all.
      const { plan } = (await findOperation(db, operationId)) ?? {};
      if (!plan) return { reason: 'cancelled' };
      const all = provisionersOf(plan, config.provision);
      if (all.length === 0) throw new Fault("This worker's configuration has no provisioner");
      let failure: Failure | undefined;
      for (const planned of all) failure ??= await call(operationId, planned.name);
      return failure;
    },
  };
}
