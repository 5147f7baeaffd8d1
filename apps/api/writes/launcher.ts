import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { keyWorkflowId } from '../../../libs/registry/key.ts';
import { conflict, refuse, refuseConflicts, type Refusal } from '../../../libs/registry/outcome.ts';
import type { Plan } from '../../../libs/registry/plan.ts';
import type { Services } from '../../../libs/registry/services.ts';
import { findVersion } from '../../../libs/store/accounts.ts';
import type { Transaction } from '../../../libs/store/database.ts';
import { assertCurrentRules } from '../../../libs/store/key-types.ts';
import { abandon } from '../../../libs/store/operation-states.ts';
import { insertOperation, type Idempotency, type Operation } from '../../../libs/store/operations.ts';
import { keepVerification } from '../../../libs/store/verifications.ts';
import { describeFault } from '../../../libs/telemetry/fault.ts';
import { startRun, type Run } from '../../../libs/temporal/runs.ts';
import { operationWorkflowId, type KeyId } from '../../../workflows/contract.ts';

const WORKFLOWS = {
  create: { type: 'createAccount', summary: 'Create an account' },
  change: { type: 'changeAccount', summary: 'Change an account' },
  close: { type: 'closeAccount', summary: 'Close an account' },
  reserve: { type: 'createReservation', summary: 'Create a reservation' },
  verify: { type: 'startVerification', summary: 'Start a verification' },
} as const;

/** A run that is in the way has most often committed already, and is a moment from closing. */
const WAITS_FOR_OPEN_RUN_MS = [25, 50, 100, 200, 400, 800, 1500];

const NOT_STARTED = refuse(
  'service_unavailable',
  'The workflow could not be started. Try again, with the same Idempotency-Key if there was one.',
);

const workflowIdOf = (operationId: string, [first]: KeyId[]) =>
  first?.workflowId ?? operationWorkflowId(operationId);

/** Ask it after the insert, which makes this the account's one unfinished operation: the version cannot move then. */
async function stillHolds(tx: Transaction, plan: Plan): Promise<boolean> {
  if (!('account' in plan)) return true;
  const verificationId = 'verificationId' in plan && plan.verificationId;
  if (verificationId && !(await keepVerification(tx, verificationId))) return false;
  const planned = plan.kind === 'change' ? plan.previous : plan.kind === 'close' ? plan.account : undefined;
  return (await findVersion(tx, plan.account.id)) === planned?.version;
}

interface Recorded {
  operation: Operation;
  /** The COMMIT went unanswered. */
  isDoubtful: boolean;
}

/** Records operations, and starts their workflows. */
export class Launcher {
  constructor(private readonly services: Services) {}

  keyIds(plan: Plan): KeyId[] {
    const { config, digest } = this.services;
    return plan.keys.map((key) => ({
      type: key.type,
      workflowId: keyWorkflowId(key, config.keys.get(key.type)?.public ?? false, digest),
    }));
  }

  /** Returns nothing if the account is busy or has changed, the attempt has ended, or the request's twin came first. */
  async record(plan: Plan, idempotency?: Idempotency): Promise<Recorded | undefined> {
    const { db, config } = this.services;
    const id = randomUUID();
    const workflowId = workflowIdOf(id, this.keyIds(plan));
    let operation: Operation | undefined;
    try {
      await db.transaction(async (tx) => {
        await assertCurrentRules(tx, config.keys);
        const inserted = await insertOperation(tx, { id, plan, workflowId }, idempotency);
        if (inserted && (await stillHolds(tx, plan))) operation = inserted;
        else tx.discard();
      });
    } catch (error) {
      if (operation) return { operation, isDoubtful: true };
      throw error;
    }
    return operation && { operation, isDoubtful: false };
  }

  /** Never throws. Without a run, the operation has been failed, or else its fate is for the database to tell. */
  async start(operationId: string, plan: Plan): Promise<Run | undefined> {
    const { db, log } = this.services;
    const warn = (error: unknown) =>
      log.warn({ operationId, cause: describeFault(error) }, 'Operation not started');
    let refusal: Refusal;
    try {
      const run = await this.startWhenFree(operationId, plan);
      if (run) return run;
      refusal = refuseConflicts([conflict(plan.keys[0] ? `keys.${plan.keys[0].type}` : 'id', 'pending')]);
    } catch (error) {
      warn(error);
      refusal = NOT_STARTED;
    }
    // A start that timed out may have happened. If so, the fence decides between it and this.
    await db.transaction((tx) => abandon(tx, operationId, refusal)).catch(warn);
    return undefined;
  }

  private async startWhenFree(operationId: string, plan: Plan): Promise<Run | undefined> {
    const { temporal, config } = this.services;
    const { type, summary } = WORKFLOWS[plan.kind];
    const keys = this.keyIds(plan);
    const start = () =>
      startRun(temporal, type, [{ operationId, keys, giveUpAfterMs: config.provision?.giveUpAfter }], {
        operationId,
        workflowId: workflowIdOf(operationId, keys),
        staticSummary: keys.length > 0 ? `${summary}: ${keys.map((key) => key.type).join(', ')}` : summary,
      });

    let run = await start();
    for (const wait of WAITS_FOR_OPEN_RUN_MS) run ??= await sleep(wait).then(start);
    return run;
  }
}
