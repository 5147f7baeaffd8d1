import PQueue from 'p-queue';
import { z } from 'zod';
import { findUntold } from '../model/calls.ts';
import { isStorable } from '../model/data.ts';
import type { Operation } from '../model/operation.ts';
import { refuse, type Refusal } from '../model/outcome.ts';
import { findWaitingFor } from '../store/calls.ts';
import type { Transaction } from '../store/database.ts';
import { appendEvents } from '../store/events.ts';
import { markAbandoned, markUndoing } from '../store/operation-states.ts';
import { findOperation } from '../store/operations.ts';
import { describeFault } from '../telemetry/fault.ts';
import { callTemporal } from '../temporal/call.ts';
import { findOpenRun } from '../temporal/runs.ts';
import { ALREADY_SUCCEEDED, NO_SUCH_OPERATION } from './cancel.ts';
import { beginClosure, finishClosure } from './closure.ts';
import type { Services } from './services.ts';
import { finishUndo } from './undo.ts';

/** It goes into an event, which is kept for good. */
export const abandonReason = z.string().trim().min(1).max(500).refine(isStorable, 'Use plain text');

const ABANDONED = refuse('cancelled', 'An operator abandoned the operation. Nothing was changed in Dibs.');

/** Few enough to leave connections for live writes. */
const ABANDONS_AT_ONCE = 4;

type Needs = Pick<Services, 'db' | 'config' | 'digest' | 'log'> & Partial<Pick<Services, 'temporal'>>;

/**
 * Ends an operation now: a closure as done, and any other as undone. The links of the provisioners that it has not told
 * take over its undo or delete, so a healthy one hears at once and a stuck one when it returns. It needs no worker.
 */
export async function abandon(
  services: Needs,
  id: string,
  reason: string,
  actor?: string,
): Promise<Operation | Refusal> {
  await abandonIfUnfinished(services, id, reason, actor);
  const operation = await findOperation(services.db, id);
  if (!operation) return NO_SUCH_OPERATION;
  if (!operation.abandoned) return operation.state === 'succeeded' ? ALREADY_SUCCEEDED : operation;
  await terminateRun(services, operation);
  return operation;
}

/** Abandons every operation that one provisioner holds up, and returns how many that were. */
export async function abandonAllAt(
  services: Needs,
  name: string,
  reason: string,
  actor?: string,
): Promise<number> {
  const waiting = await findWaitingFor(services.db, name);
  const ended = await new PQueue({ concurrency: ABANDONS_AT_ONCE }).addAll(
    waiting.map(({ id }) => async () => {
      const operation = await abandonIfUnfinished(services, id, reason, actor);
      if (operation) await terminateRun(services, operation);
      return operation;
    }),
  );
  return ended.filter(Boolean).length;
}

function abandonIfUnfinished(services: Needs, id: string, reason: string, actor?: string) {
  return services.db.transaction(async (tx) => {
    const operation = await markAbandoned(tx, id);
    if (!operation) return undefined;
    const owed = await end(tx, services, operation, actor);
    const untold = owed.filter((name) => name === operation.provisioner || operation.calls[name]?.unheard);
    const data = { accountId: operation.accountId, operationId: id, reason, untold };
    tx.actor = actor;
    await appendEvents(tx, [{ type: 'operation.abandoned', data }]);
    return operation;
  });
}

/** Returns the provisioners whose links are now owed the operation's undo or delete. */
async function end(
  tx: Transaction,
  services: Needs,
  operation: Operation,
  actor?: string,
): Promise<string[]> {
  const { id, kind } = operation;
  if (kind === 'close' && (await beginClosure(tx, services, id))) {
    const owed = findUntold(operation, services.config.provision).map(({ name }) => name);
    await finishClosure(tx, services, id, owed);
    return owed;
  }
  await markUndoing(tx, id, ABANDONED, { actor });
  return (await finishUndo(tx, services.config, id))?.owed ?? [];
}

/** This only frees the key's workflow ID sooner. The run would end at its next step anyway. */
async function terminateRun({ temporal, log }: Needs, operation: Operation): Promise<void> {
  try {
    const run = temporal && (await findOpenRun(temporal, operation));
    if (run) await callTemporal(temporal, () => run.terminate('Abandoned by an operator'));
  } catch (error) {
    log.warn(
      { operationId: operation.id, cause: describeFault(error) },
      'An abandoned run was not terminated',
    );
  }
}
