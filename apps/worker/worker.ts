import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { Worker, type NativeConnection } from '@temporalio/worker';
import { createActivities } from '../../activities/index.ts';
import type { Services } from '../../libs/operations/services.ts';
import { openGateways } from '../../libs/provisioners/gateway.ts';
import { FURTHER_KEYS_QUEUE, TASK_QUEUE } from '../../workflows/contract.ts';
import { dispatch } from './dispatch.ts';
import { ensureSchedules } from './schedules.ts';

const BUNDLE = fileURLToPath(new URL('../../workflow-bundle.js', import.meta.url));

export const TUNING = {
  // A healthy run is over in a task or two, so the cache need hold little more than what is in flight.
  maxCachedWorkflows: 200,
  maxConcurrentWorkflowTaskExecutions: 100,
  // Calls to a provisioner that hangs each hold a slot, and must leave room for webhooks and cleanup.
  maxConcurrentActivityTaskExecutions: 500,
  // How long the runs that a dead worker had cached stand still.
  stickyQueueScheduleToStartTimeout: '3s',
  // By default a heartbeat is held back for four fifths of its timeout, which leaves a busy Temporal too little time.
  maxHeartbeatThrottleInterval: '5s',
  shutdownGraceTime: '5s',
  // The SDK takes 5 s inside workflow code for a busy loop, and interrupting it there makes Node abort. A frozen process
  // looks the same, and no workflow here loops without waiting. The option is not public, so a test watches over it.
  isolateExecutionTimeout: '1d',
} as const;

/** Work that is cut short after this is retried by another worker. */
const STOP_TIMEOUT_MS = 10_000;

export async function startWorker(services: Services, connection: NativeConnection) {
  const activities = createActivities(services, await openGateways(services.config, services.log));
  const namespace = services.settings.TEMPORAL_NAMESPACE;
  await ensureSchedules(services);

  const create = (taskQueue: string) =>
    Worker.create({
      ...TUNING,
      connection,
      namespace,
      taskQueue,
      activities,
      workflowBundle: { codePath: BUNDLE },
    });
  const [operations, furtherKeys] = await Promise.all([create(TASK_QUEUE), create(FURTHER_KEYS_QUEUE)]);
  const operationsEnded = operations.run();
  const furtherKeysEnded = furtherKeys.run();
  const stopDispatching = dispatch(services);

  async function drain(): Promise<void> {
    stopDispatching();
    // In this order, because an operation's step may be waiting for a further key.
    if (operations.getState() === 'RUNNING') operations.shutdown();
    await operationsEnded.catch(() => undefined);
    if (furtherKeys.getState() === 'RUNNING') furtherKeys.shutdown();
    await furtherKeysEnded.catch(() => undefined);
  }

  return {
    /** Rejects if a worker fails beyond repair. */
    running: Promise.all([operationsEnded, furtherKeysEnded]),
    stop: () => Promise.race([drain(), sleep(STOP_TIMEOUT_MS, undefined, { ref: false })]),
  };
}
