import type { Duration } from '@temporalio/common';
import { condition, isCancellation, sleep } from '@temporalio/workflow';
import type { OperationInput, ProvisionerId } from './contract.ts';
import { goesPastStuckProvisioner, isRunOf01, stepsOf01 } from './earlier-releases.ts';
import { atProvisioner, local, step, title, unlessGivenUp } from './steps.ts';

/** A provisioner that fails for this long no longer keeps those before it from getting their undo or delete. */
const GO_PAST_AFTER = '30s';

/** Sends the create or the update to each provisioner in order, and stops at the first that does not agree. */
export async function provision({ operationId, provisioners, giveUpAfterMs }: OperationInput) {
  if (giveUpAfterMs === undefined) return undefined;
  if (!provisioners || isRunOf01()) return stepsOf01.provision(operationId, giveUpAfterMs);
  for (const provisioner of provisioners) {
    const tried = await callOnce(operationId, provisioner);
    const failure = tried === 'later' ? await callWithRetries(operationId, provisioner) : tried;
    if (failure) return failure;
  }
  return undefined;
}

/** A local activity, so that a healthy provisioner costs no round trip to Temporal. */
async function callOnce(operationId: string, { name }: ProvisionerId) {
  try {
    return await local(`Call ${title(name)}`, 1).tryProvisioner(operationId, name);
  } catch (error) {
    if (isCancellation(error)) throw error;
    return 'later';
  }
}

function callWithRetries(operationId: string, { name, giveUpAfterMs }: ProvisionerId) {
  const run = atProvisioner(`Call ${title(name)}`, { scheduleToCloseTimeout: giveUpAfterMs });
  return unlessGivenUp(run.provision(operationId, name), name);
}

export function undoAtProvisioners(operationId: string): Promise<void> {
  if (isRunOf01()) return stepsOf01.undo(operationId);
  return inReverseOrder(operationId, async (name) => {
    const summary = `Undo at ${title(name)}`;
    const waitMs = await atProvisioner(summary).undoAtProvisioner(operationId, name, 'first');
    if (!waitMs) return;
    await sleep(waitMs, { summary: 'Wait for a call that went unanswered' });
    await atProvisioner(`${summary} again`).undoAtProvisioner(operationId, name);
  });
}

export function deleteAtProvisioners(operationId: string): Promise<void> {
  if (isRunOf01()) return stepsOf01.delete(operationId);
  return inReverseOrder(operationId, (name) =>
    atProvisioner(`Delete at ${title(name)}`).deleteAtProvisioner(operationId, name),
  );
}

/** Calls each provisioner that is owed the undo or the delete, until it agrees or an operator abandons the operation. */
async function inReverseOrder(operationId: string, call: (name: string) => Promise<void>): Promise<void> {
  const names = await step('List the provisioners to tell', (run) => run.listUntold(operationId));
  const calls: Promise<void>[] = [];
  for (const name of names) {
    const calling = call(name);
    calls.push(calling);
    await (name !== names.at(-1) && goesPastStuckProvisioner()
      ? waitAtMost(GO_PAST_AFTER, calling)
      : calling);
  }
  await Promise.all(calls);
}

async function waitAtMost(time: Duration, work: Promise<void>): Promise<void> {
  let isOver = false;
  void Promise.allSettled([work]).then(() => (isOver = true));
  await condition(() => isOver, time, { summary: 'Go on without it, unless it answers first' });
}
