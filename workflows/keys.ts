import { sleep } from '@temporalio/workflow';
import type { Failure, KeyWorkflow, OperationInput, TakeResult } from './contract.ts';
import { local, step } from './steps.ts';

/** Five seconds in all: time for a healthy rival to finish, and half of what a request waits for its answer. */
const WAITS_FOR_RIVAL_MS = [100, 200, 400, 800, 1500, 2000];

/** Takes the workflow's own key, then each further key through that key's workflow. */
export async function takeKeys({ operationId, keys }: OperationInput): Promise<Failure | undefined> {
  for (const key of keys) {
    const failure = await waitOutRival(key, () =>
      step(`Reserve the ${key.type}`, (run) =>
        key === keys[0]
          ? run.reserveKey(operationId, key.type)
          : run.reserveThroughWorkflow(operationId, key),
      ),
    );
    if (failure) return failure;
  }
  return undefined;
}

async function waitOutRival(key: KeyWorkflow, take: () => Promise<TakeResult>): Promise<Failure | undefined> {
  let result = await take();
  for (const wait of WAITS_FOR_RIVAL_MS) {
    if (result !== 'busy') break;
    await sleep(wait);
    result = await take();
  }
  if (result === 'busy') return { reason: 'conflict', field: `keys.${key.type}`, code: 'pending' };
  return result === 'reserved' ? undefined : result;
}

/** Fails rather than retries, so that an outage shows as one stuck run for each operation, not for each key. */
export function reserveFurtherKey(operationId: string, type: string, nth?: number): Promise<TakeResult> {
  return local(`Reserve the ${type}`).reserveKey(operationId, type, nth);
}
