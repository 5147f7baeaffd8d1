import {
  ActivityFailure,
  isCancellation,
  proxyActivities,
  proxyLocalActivities,
  setCurrentDetails,
  type ActivityOptions,
} from '@temporalio/workflow';
import type { Activities } from '../activities/index.ts';
import type { Failure } from './contract.ts';

/** A step is one short transaction or one call. Both give up by themselves before this. */
const STEP_TIMEOUT = '15s';

/** For ever, and often enough that work resumes within seconds of an outage's end. */
const UNTIL_DONE = { initialInterval: '500ms', maximumInterval: '10s' } as const;

/**
 * These limits are loose because the worker times each call and paces them all. A retry only rejoins the worker's line.
 */
const AT_PROVISIONER = {
  startToCloseTimeout: '1h',
  heartbeatTimeout: '15s',
  retry: { initialInterval: '500ms', maximumInterval: '20s' },
} as const;

/** A provisioner that is configured alone needs no name, and is given `default`. */
export const title = (name = 'default') => (name === 'default' ? 'the provisioner' : name);

/** Regular activities, retried until they succeed. The Web UI shows each with its summary and its last error. */
export function durable(summary: string, options?: Partial<ActivityOptions>): Activities {
  setCurrentDetails(`Step: ${summary}`);
  return proxyActivities<Activities>({
    summary,
    startToCloseTimeout: STEP_TIMEOUT,
    retry: UNTIL_DONE,
    cancellationType: 'TRY_CANCEL',
    ...options,
  });
}

/** Local activities, which cost no round trip to Temporal, and soon give up. */
export function local(summary: string, maximumAttempts = 2): Activities {
  setCurrentDetails(`Step: ${summary}`);
  return proxyLocalActivities<Activities>({
    summary,
    startToCloseTimeout: STEP_TIMEOUT,
    retry: { initialInterval: '100ms', maximumAttempts },
  });
}

/**
 * Runs a step as a local activity. If that keeps failing, it goes on as a regular activity, where an operator can see
 * why.
 */
export async function step<T>(summary: string, run: (activities: Activities) => Promise<T>): Promise<T> {
  try {
    return await run(local(summary));
  } catch (error) {
    if (isCancellation(error)) throw error;
    return run(durable(summary));
  }
}

/** A step that calls a provisioner, and is retried until it answers. */
export const atProvisioner = (summary: string, options?: Partial<ActivityOptions>) =>
  durable(summary, { ...AT_PROVISIONER, ...options });

/** Turns a call whose retries have run out of time into the operation's failure. */
export async function unlessGivenUp(
  call: Promise<Failure | undefined>,
  provisioner?: string,
): Promise<Failure | undefined> {
  try {
    return await call;
  } catch (error) {
    if (isCancellation(error) || !(error instanceof ActivityFailure)) throw error;
    return { reason: 'provision_failed', provisioner };
  }
}
