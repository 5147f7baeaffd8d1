import { z } from 'zod';
import { findUntold } from '../model/calls.ts';
import { isStorable } from '../model/data.ts';
import type { Operation } from '../model/operation.ts';
import { refuse, type Refusal } from '../model/outcome.ts';
import { releaseClaims } from '../store/claims.ts';
import type { Transaction } from '../store/database.ts';
import { appendEvents } from '../store/events.ts';
import { markAbandoned, markFailed, markUndoing } from '../store/operation-states.ts';
import { findOperation } from '../store/operations.ts';
import { describeFault } from '../telemetry/fault.ts';
import { callTemporal } from '../temporal/call.ts';
import { findOpenRun } from '../temporal/runs.ts';
import { ALREADY_SUCCEEDED, NO_SUCH_OPERATION } from './cancel.ts';
import { beginClosure, finishClosure } from './closure.ts';
import type { Services } from './services.ts';

/** It goes into an event, which is kept for good. */
export const abandonReason = z.string().trim().min(1).max(500).refine(isStorable, 'Use plain text');

const ABANDONED = refuse('cancelled', 'An operator abandoned the operation. Nothing was changed in Dibs.');

/**
 * Ends an operation now, without the provisioners that have not answered: a closure as done, and any other as undone.
 * It needs no worker. The run is only terminated to free its key's workflow ID, and would end at its next step anyway.
 */
export async function abandon(
  services: Pick<Services, 'db' | 'config' | 'digest' | 'log'> & Partial<Pick<Services, 'temporal'>>,
  id: string,
  reason: string,
  actor?: string,
): Promise<Operation | Refusal> {
  const { db, config, temporal, log } = services;
  await db.transaction(async (tx) => {
    const unfinished = await markAbandoned(tx, id);
    if (!unfinished) return;
    const closes = unfinished.kind === 'close' && (await beginClosure(tx, services, id));
    if (closes) await finishClosure(tx, services, id);
    else await undo(tx, id, actor);

    const owed = closes || unfinished.kind !== 'close' ? findUntold(unfinished, config.provision) : [];
    const data = {
      accountId: unfinished.accountId,
      operationId: id,
      reason,
      untold: owed.map(({ name }) => name),
    };
    tx.actor = actor;
    await appendEvents(tx, [{ type: 'operation.abandoned', data }]);
  });

  const operation = await findOperation(db, id);
  if (!operation) return NO_SUCH_OPERATION;
  if (!operation.abandoned) return operation.state === 'succeeded' ? ALREADY_SUCCEEDED : operation;
  try {
    const run = temporal && (await findOpenRun(temporal, operation));
    if (run) await callTemporal(temporal, () => run.terminate('Abandoned by an operator'));
  } catch (error) {
    log.warn({ operationId: id, cause: describeFault(error) }, 'An abandoned run was not terminated');
  }
  return operation;
}

async function undo(tx: Transaction, id: string, actor?: string): Promise<void> {
  await markUndoing(tx, id, ABANDONED, { actor });
  await markFailed(tx, id);
  await releaseClaims(tx, id);
}
