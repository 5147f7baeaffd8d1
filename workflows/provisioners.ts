import type { Duration } from '@temporalio/common';
import {
  ActivityFailure,
  condition,
  isCancellation,
  patched,
  sleep,
  type ActivityOptions,
} from '@temporalio/workflow';
import type { Failure, OperationInput } from './contract.ts';
import { durable, local, step } from './steps.ts';

/** The worker times each call, and decides how many a provisioner gets. A retry only asks for a place in its line. */
const AT_PROVISIONER = {
  startToCloseTimeout: '1h',
  heartbeatTimeout: '15s',
  retry: { initialInterval: '500ms', maximumInterval: '20s' },
} as const;

const patiently = (summary: string, options?: Partial<ActivityOptions>) =>
  durable(summary, { ...AT_PROVISIONER, ...options });

/** A provisioner that is configured alone needs no name, and is given `default`. */
export const title = (name = 'default') => (name === 'default' ? 'the provisioner' : name);

/** A run that began under version 0.1 has one step for all provisioners, which names none. */
const hasStepForEach = () => patched('step-for-each-provisioner');

export async function provision({ operationId, provisioners, giveUpAfterMs }: OperationInput) {
  if (giveUpAfterMs === undefined) return undefined;
  if (!provisioners || !hasStepForEach()) return insist(operationId, giveUpAfterMs);

  for (const { name, giveUpAfterMs } of provisioners) {
    const tried = await tryOnce(operationId, name);
    const failure = tried === 'later' ? await insist(operationId, giveUpAfterMs, name) : tried;
    if (failure) return failure;
  }
  return undefined;
}

/** A healthy provisioner costs no round trip to Temporal. */
async function tryOnce(operationId: string, name: string) {
  try {
    return await local(`Call ${title(name)}`, 1).tryProvisioner(operationId, name);
  } catch (error) {
    if (isCancellation(error)) throw error;
    return 'later';
  }
}

async function insist(
  operationId: string,
  giveUpAfterMs: number,
  name?: string,
): Promise<Failure | undefined> {
  try {
    const run = patiently(`Call ${title(name)}`, { scheduleToCloseTimeout: giveUpAfterMs });
    return await run.provision(operationId, name);
  } catch (error) {
    if (isCancellation(error) || !(error instanceof ActivityFailure)) throw error;
    return { reason: 'provision_failed', provisioner: name };
  }
}

export function undoAtProvisioners(operationId: string): Promise<void> {
  return tellEach(operationId, 'Undo at', async (summary, name) => {
    const waitMs = await patiently(summary).undoAtProvisioner(operationId, name, name ? 'first' : undefined);
    if (!waitMs) return;
    await sleep(waitMs, { summary: 'Wait for a call that went unanswered' });
    await patiently(`${summary} again`).undoAtProvisioner(operationId, name);
  });
}

export function deleteAtProvisioners(operationId: string): Promise<void> {
  return tellEach(operationId, 'Delete at', (summary, name) =>
    patiently(summary).deleteAtProvisioner(operationId, name),
  );
}

/** A provisioner that fails for this long no longer keeps those before it from hearing of an undo or a delete. */
const GO_PAST_AFTER = '30s';

/** In reverse order while they answer, and each until it agrees or an operator abandons the operation. */
async function tellEach(
  operationId: string,
  verb: string,
  tell: (summary: string, name?: string) => Promise<void>,
) {
  if (!hasStepForEach()) return tell(`${verb} ${title()}`);
  const names = await step('List the provisioners to tell', (run) => run.listUntold(operationId));
  const telling: Promise<void>[] = [];
  for (const name of names) {
    const told = tell(`${verb} ${title(name)}`, name);
    telling.push(told);
    await (name !== names.at(-1) && patched('go-past') ? waitAtMost(GO_PAST_AFTER, told) : told);
  }
  await Promise.all(telling);
}

async function waitAtMost(time: Duration, work: Promise<void>): Promise<void> {
  let isOver = false;
  void Promise.allSettled([work]).then(() => (isOver = true));
  await condition(() => isOver, time, { summary: 'Go on without it, unless it answers first' });
}
