import type { Client } from '@temporalio/client';
import { operationWorkflowId, type KeyWorkflow } from '../../workflows/contract.ts';
import { provisionersOf } from '../model/calls.ts';
import { keyWorkflowId, type WantedKey } from '../model/key.ts';
import { refuse } from '../model/outcome.ts';
import type { Plan } from '../model/plan.ts';
import { failIfNotBegun } from '../store/operation-states.ts';
import { describeFault } from '../telemetry/fault.ts';
import { startRun, type Run } from '../temporal/runs.ts';
import { blockedOn, waitOutRivals, type Blocked } from './rivals.ts';
import type { Services } from './services.ts';

const WORKFLOWS = {
  create: { type: 'createAccount', summary: 'Create an account' },
  change: { type: 'changeAccount', summary: 'Change an account' },
  close: { type: 'closeAccount', summary: 'Close an account' },
  reserve: { type: 'createReservation', summary: 'Create a reservation' },
  verify: { type: 'startVerification', summary: 'Start a verification' },
} as const;

/**
 * How long to wait for another run with the same workflow ID. Most often it has committed and is about to close, so
 * this wait is added to the request's own.
 */
const PATIENCE_FOR_OPEN_RUN_MS = 3000;

const NOT_STARTED = refuse(
  'service_unavailable',
  'The workflow could not be started. Try again, with the same Idempotency-Key if there was one.',
);

export function keyWorkflowsOf({ config, digest }: Services, plan: Plan): KeyWorkflow[] {
  const nthOf = (key: WantedKey) => plan.keys.filter((other) => other.type === key.type).indexOf(key);
  return plan.keys.map((key) => ({
    type: key.type,
    ...(nthOf(key) > 0 && { nth: nthOf(key) }),
    workflowId: keyWorkflowId(key, config.keys.get(key.set)?.public ?? false, digest),
  }));
}

export const workflowIdOf = (operationId: string, [first]: KeyWorkflow[]) =>
  first?.workflowId ?? operationWorkflowId(operationId);

interface Started {
  kind: 'started';
  run: Run;
}

/**
 * Starts a recorded operation's workflow, once its first key's workflow ID is free. Never throws. If it returns no run,
 * the operation's row has the answer, or will have.
 */
export async function startOperation(
  { db, log, temporal }: Services,
  operationId: string,
  plan: Plan,
  keys: KeyWorkflow[],
): Promise<Run | undefined> {
  const warn = (error: unknown) =>
    log.warn({ operationId, cause: describeFault(error) }, 'Operation not started');

  const result = await waitOutRivals<Started>(Date.now() + PATIENCE_FOR_OPEN_RUN_MS, () =>
    tryStart(temporal, operationId, plan, keys),
  ).catch((error: unknown) => {
    warn(error);
    return NOT_STARTED;
  });
  if (result.kind === 'started') return result.run;
  // A start that timed out may have happened after all. If its first step has run, this leaves the operation to it.
  await db.transaction((tx) => failIfNotBegun(tx, operationId, result)).catch(warn);
  return undefined;
}

async function tryStart(
  temporal: Client,
  operationId: string,
  plan: Plan,
  keys: KeyWorkflow[],
): Promise<Started | Blocked> {
  const { type, summary } = WORKFLOWS[plan.kind];
  const provisioners = provisionersOf(plan, []).map(({ name, giveUpAfterMs }) => ({ name, giveUpAfterMs }));
  const input = {
    operationId,
    keys,
    ...(provisioners[0] && { provisioners, giveUpAfterMs: provisioners[0].giveUpAfterMs }),
  };
  const run = await startRun(temporal, type, [input], {
    operationId,
    workflowId: workflowIdOf(operationId, keys),
    staticSummary: keys.length > 0 ? `${summary}: ${keys.map((key) => key.type).join(', ')}` : summary,
  });
  return run ? { kind: 'started', run } : blockedOn(keys[0] ? `keys.${keys[0].type}` : 'id');
}
