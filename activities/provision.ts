import { callFor, provisionersOf } from '../libs/model/calls.ts';
import { refusalFor, type Violation } from '../libs/model/outcome.ts';
import type { AccountPlan, PlannedProvisioner } from '../libs/model/plan.ts';
import { unseal } from '../libs/model/secrets.ts';
import type { Services } from '../libs/operations/services.ts';
import { QUICK_MS, type Sender } from '../libs/provisioners/caller.ts';
import type { Callers } from '../libs/provisioners/callers.ts';
import { NoEffect, NotReached } from '../libs/provisioners/provisioner.ts';
import { beginCall, noteAnswer, noteMemo } from '../libs/store/calls.ts';
import { markUndoing } from '../libs/store/operation-states.ts';
import { findOperation } from '../libs/store/operations.ts';
import { Fault } from '../libs/telemetry/fault.ts';
import { LATE, within } from '../libs/telemetry/patience.ts';
import type { Failure } from '../workflows/contract.ts';
import { inLine, keptAlive } from './line.ts';
import { operationRun } from './run.ts';
import { inTurn, type Address } from './turns.ts';

/** How long the outcome of a slow call waits for its regular activity, which another worker may have taken. */
const KEEP_SLOW_CALL_MS = 30_000;

const CANCELLED: Failure = { reason: 'cancelled' };

export function provisionActivities(services: Services, callers: Callers) {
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
    const caller = callers.get(name);
    const { plan, state } = (await findOperation(db, operationId)) ?? {};
    if (state !== 'open' || !plan || !('account' in plan)) return CANCELLED;
    const planned = provisionersOf(plan, config.provision).find((one) => one.name === name);
    if (!planned) return CANCELLED;

    const toFind = caller.canFind ? planned.ref : undefined;
    if (planned.action === 'check' && toFind === undefined) return undefined;

    const tryWith = async (sender: Sender) => {
      if (toFind !== undefined && !(await sender.find(toFind))) {
        const errors = [{ field: `refs.${name}`, code: 'no_user', message: 'No user there has this id.' }];
        return refuse(operationId, name, { errors });
      }
      if (planned.action === 'check') return undefined;
      return inTurn(services, caller, sender, plan, planned, (address) =>
        send(sender, operationId, planned, address),
      );
    };
    // An update with nothing to write must not wait for a system that is down.
    const isPlainUpdate = plan.kind === 'change' && planned.action !== 'create' && toFind === undefined;
    const onlyLooks =
      isPlainUpdate &&
      caller.onlyLooks({
        ...callFor('update', operationId, plan, {}, planned),
        secrets: secretsFor(plan, planned),
      });
    return onlyLooks ? tryWith(caller) : inLine(caller, tryWith);
  }

  /** Sends the create or the update, and notes what came of it. */
  async function send(sender: Sender, operationId: string, planned: PlannedProvisioner, address: Address) {
    const { name } = planned;
    // This reads the plan again, since a suspension may have amended it during the wait for the turn.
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
      if (error instanceof NoEffect) await noteAnswer(db, operationId, name, counter);
      throw error;
    }

    if (result.kind === 'refused') return refuse(operationId, name, result, true);
    if (result.ref ?? planned.lookAgainAfterMs) await noteAnswer(db, operationId, name, 'done', result.ref);
    if (result.missing) await noteAnswer(db, operationId, name, 'missing');
    return undefined;
  }

  /** The reasons go straight into the operation's row, so that Temporal never sees them. */
  async function refuse(
    operationId: string,
    name: string,
    { errors, status }: { errors: Violation[]; status?: number },
    wasSent = false,
  ): Promise<Failure> {
    const failure: Failure = { reason: 'provision_refused', provisioner: name, status };
    await db.transaction(async (tx) => {
      if (wasSent) await noteAnswer(tx, operationId, name, 'harmless');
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

    provision: keptAlive(async (operationId: string, name?: string): Promise<Failure | undefined> => {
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
    }),
  };
}
